"""The front proxies' files in config/forward-auth are what `doorward recipe` prints."""

import pytest
from fronts import recipe
from harness.binary import ROOT

EXAMPLES = ROOT / "config/forward-auth"
FILES = {"nginx": "nginx.conf", "caddy": "Caddyfile", "traefik": "traefik-dynamic.yml", "envoy": "envoy.yaml"}


@pytest.mark.parametrize("proxy", FILES)
def test_an_example_is_the_commands_output(proxy, monkeypatch):
    # Printing a recipe must not need the secrets.
    monkeypatch.delenv("CORP_SECRET", raising=False)
    advice = f"in {EXAMPLES}, run: doorward recipe {proxy} --config doorward.toml > {FILES[proxy]}"
    assert (EXAMPLES / FILES[proxy]).read_text() == recipe(proxy, EXAMPLES / "doorward.toml"), advice
