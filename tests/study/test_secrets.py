from singlq.study.secrets import conceal, redact


def test_secrets_of_options_the_environment_and_urls_are_blanked(monkeypatch):
    monkeypatch.setenv("MY_API_TOKEN", "from-the-environment")
    conceal(
        {
            "auth": {"user": "in-a-section"},
            "job_script_prologue": ["export AWS_SECRET_ACCESS_KEY='in-a-script'"],
            "queue": "ordinary",
        }
    )
    text = "from-the-environment in-a-section in-a-script ordinary tls://me:word@host"
    assert redact(text) == "*** *** *** ordinary tls://***@host"


def test_a_name_that_only_holds_the_letters_of_a_secret_is_none(monkeypatch):
    for name in "GIT_AUTHOR_NAME", "XAUTHORITY", "TOKENIZERS_PARALLELISM":
        monkeypatch.setenv(name, "margaret")
    for name in "HTTP_AUTHORIZATION", "OAUTH", "AUTH_HEADER":
        monkeypatch.setenv(name, f"value-of-{name}")
        assert redact(f"/home/margaret value-of-{name}") == "/home/margaret ***"
