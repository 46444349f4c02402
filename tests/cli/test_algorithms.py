import json

from typer.testing import CliRunner

from bsscli.cli.app import app
from bsscli.recipe.method import Method


def test_lists_every_algorithm_with_its_defaults():
    text = CliRunner().invoke(app, ["algorithms"]).stdout
    for expected in ("auxiva", "contrast=laplace", "nu=1000", "cost=log (paper: linear)", "rho=10"):
        assert expected in text


def test_the_json_gives_the_defaults_that_a_run_uses():
    listed = json.loads(CliRunner().invoke(app, ["algorithms", "--json"]).stdout)
    assert " ".join(listed) == "auxiva siva ilrma silrma tilrma ggd milrma dilrma"
    for algo, about in listed.items():
        for preset in ("auto", "paper"):
            defaults = {name: param["default"][preset] for name, param in about["params"].items()}
            assert defaults == Method(algo=algo, preset=preset).settings
