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
