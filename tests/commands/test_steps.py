"""`unecho steps` and the reference page give each key one line."""

import re

import pytest

from tests.support import cli
from unecho.commands.schema import first_sentence, reference_page
from unecho.methods import all_steps


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("The cut, as in\n`[0.5, 3]`. Default: 2.", "The cut, as in `[0.5, 3]`."),
        ("After Sacchi et al. (1995). `x` is slow.", "After Sacchi et al. (1995)."),
        ("No full stop\n\nMore.", "No full stop"),
    ],
)
def test_the_first_sentence(text, first):
    assert first_sentence(text) == first


def test_steps_lists_the_steps_and_the_keys_of_one():
    listed = {line.split()[0] for line in cli("steps")[1].splitlines()[:-2]}
    assert listed == {*all_steps(), "write", "branch"}
    short, full = cli("steps", "Demultiple")[1], cli("steps", "demultiple", "--full")[1]
    for name, field in all_steps()["demultiple"].model_fields.items():
        assert len(re.findall(f"(?m)^- `{name}`", short)) == 1
        assert "".join(field.description.split()) in "".join(full.split())
    assert all(line.startswith("- `") for line in short.splitlines()[2:])
    status, _, log = cli("steps", "demultipel")
    assert status == 2 and "Did you mean demultiple?" in log


def test_the_reference_has_each_key_under_its_step_or_in_a_group_that_it_links_to():
    parts = re.split(r"(?m)^#+ (.*)\n", reference_page())
    sections = {
        t.lower().replace(" ", "-"): s for t, s in zip(parts[1::2], parts[2::2], strict=True)
    }
    assert len(sections) == len(parts) // 2, "two sections have one title"
    for name, step in all_steps().items():
        linked = [sections[title] for title in re.findall(r"\]\(#(.*?)\)", sections[name])]
        text = "".join([sections[name], *linked])
        for key, field in step.model_fields.items():
            assert f"- `{field.alias or key}`" in text, (name, key)
    assert "- `solver`" not in sections["demultiple"]
