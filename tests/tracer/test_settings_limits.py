import pytest

from oai_bridge import load_site
from oai_scenarios import load_scenario
from oai_tracer.settings import Settings, load_settings


@pytest.mark.parametrize("load", [load_site, load_scenario])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# [\nname = " + "[" * 5000 + "]" * 5000, "line 2: brackets are nested"),
        ("a = " + "{a=" * 3000, "brackets are nested"),
        ("a." * 30_000 + "a = 1", "more than 16 parts"),
        ("[" + "'a' . \"b\"." * 6000 + "a]", "more than 16 parts"),
        ("version = " + "9" * 9000, "not valid TOML"),
    ],
    ids=range(5),
)
def test_what_would_exhaust_the_parser_is_refused(tmp_path, load, text, cause):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load(tmp_path / "a.toml")


def test_strings_and_comments_may_hold_anything(tmp_path):
    class Names(Settings):
        names: list[str]

    wild = "[{.a" * 99
    quoted = [f'"\\"{wild}"', f"'{wild}'", f'""""\n{wild}"""""', f"''''\n{wild}''''"]
    (tmp_path / "a").write_text(f"# it's {wild}\nnames = [{', '.join(quoted)}]\n", "utf-16-le")
    assert [wild in name for name in load_settings(tmp_path / "a", Names).names] == [True] * 4
