import random

import numpy as np
import pytest

from corebridge import DesignFailed, StudyError
from corebridge.decks import render_text, text_names


@pytest.mark.parametrize(
    ("template", "x", "text"),
    [
        ("{{ x }}", 0.1 + 0.2, "0.3"),
        ("{{ x }}", 5.0, "5.0"),
        ("{{ x }}", 5, "5"),
        ("{{ x }}", -0.0, "0.0"),
        ("{{ x }}", 1e-5, "1.0e-05"),
        ("{{ x }}", -1.2345678901234e-105, "-1.23456789012e-105"),
        ("{{ x }}", np.float64(1 / 3), "0.333333333333"),
        ("{{ x }}", np.array([1 / 3, 2]), "[0.333333333333, 2.0]"),
        ("{{ x }}", {"a": (np.int32(1), "b")}, "{'a': (1, 'b')}"),
        ("{{ 'a' ~ x / 3 }} {{ (x / 3) | string }}", 1, "a0.333333333333 0.333333333333"),
        ("{{ [x / 3, 2] | join(',') }}", 1, "0.333333333333,2"),
        ("{{ (x / 3) | replace('.', ',') }}", 1, "0,333333333333"),
        ("{{ 1 / 3 }}", 1, "0.333333333333"),
        ("{{ sqrt(x) * cos(pi) }} {{ max(x, 5) }}", 4, "-2.0 5"),
        ("{{ -(x**2) }} {{ (-x)**2 }} {{ 1 - x**2 }} {{ x**-1 }}", 2, "-4 4 -3 0.5"),
        ("{{ (2 * x) | fixed(4) }}{{ x | fixed(2) + x | fixed(2) }}", 2, "   4 2 2"),
        ("{{ x }}", "<a & {{ b }}>", "<a & {{ b }}>"),
    ],
)
def test_values(render, filters, template, x, text):
    assert render(template, x=x) == text
    assert render_text(template, {"x": x}, filters) == text


@pytest.mark.parametrize(
    ("expression", "why"),
    [
        ("1 / (x - 1)", "division by zero"),
        ("sqrt(-x)", r"sqrt\(-1.0\) has no value"),
        ("(-x) ** 0.5", "not a finite"),
        ("'%f' % (x * 1e308 * 10)", "not a finite"),
        ("9 ** (9 ** 9)", "overflow"),
        ("(x * 1000) | fixed(4, 1)", "1000.0 does not fit"),
    ],
)
def test_arithmetic_fails_the_design_alone(render, expression, why):
    with pytest.raises(DesignFailed, match=f"deck.j2, line 2: .*{why}"):
        render("title\n{{ " + expression + " }}", x=1.0)


def test_a_value_that_is_not_finite_matters_only_if_it_is_used(render):
    assert render("{{ x }}", x=1, y=np.nan) == "1"
    with pytest.raises(DesignFailed, match="y is nan"):
        render("{{ '%f' | format(y) }}", y=np.nan)


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("{{ thicknes }}", "did you mean 'thickness'"),
        ("{{ [nothing] }}", "undefined"),
        ("{{ nothing | nastran }}", "undefined"),
        ("{{ sqrt(nothing) }}", "undefined"),
        ("{{ thickness + 'a' }}", "unsupported operand"),
        ("{{ range }}", "is a function"),
        ("{{ none }}", "no value"),
        ("{{ [1] | map('abs') }}", "is a sequence"),
        ("{{ -thickness**2 }}", r"write -\(x\*\*2\)"),
        ("{{ 2**3**2 }}", r"a\*\*\(b\*\*c\)"),
        ("{{ 2 * thickness | nastran }}", r"write \(a \* b\) \| nastran"),
        ("{{ thickness^2 }}", r"write \*\*"),
        ("{% if false %}{{ 1 | nastarn }}{% endif %}", "did you mean 'nastran'"),
        ("echo ${#list[@]}", "set `delimiters`"),
        ("{{ 1 | fortran(\u201cI5\u201d) }}", "straight quotes"),
        ("{% include 'dek.j2' %}", "did you mean 'deck.j2'"),
        ("{% include name %}", "in quotes"),
        ("{% include 'deck.j2' %}", "without end"),
    ],
)
def test_mistakes_name_the_line_and_the_cure(render, line, why):
    with pytest.raises(StudyError, match=f"deck.j2, line 2: .*{why}"):
        render(f"title\n{line}\n", thickness=1.0)


def test_lines_of_tags_leave_nothing_and_all_others_keep_their_ends(render):
    rng = random.Random(1)
    lines = {
        "text": "text\n",
        "": "\n",
        "  ": "  \n",
        "{{ '' }}": "\n",
        "{# note #}": "",
        "  {% set a = 1 %} {# why #}": "",
        "{% if true %}\nyes\n  {% else %}\nno\n{% endif %}": "yes\n",
        "{% for i in [1, 2] %}{{ i }},{% endfor %}": "1,2,\n",
        "{% if true %}a{% endif %}": "a\n",
        "b {# note #}": "b \n",
        "{% raw %}\n{{ a }}\n{% endraw %}": "{{ a }}\n",
        "{% include 'ended' %}": "in\n",
        "{% include 'open' %}": "in\n",
        "c {% include 'open' %}": "c in\n",
    }
    for _ in range(80):
        chosen = rng.choices(list(lines), k=5)
        files = {"deck.j2": "".join(line + "\n" for line in chosen), "ended": "in\n", "open": "in"}
        assert render(files) == "".join(map(lines.get, chosen)), chosen


def test_other_delimiters_leave_braces_alone(render):
    template = "<<% if x %>>\n{{ {% {# << x >><<# note #>>\n<<% endif %>>\n"
    assert render(template, delimiters=["<<", ">>"], x=1) == "{{ {% {# 1\n"
    assert render("[% if x %]@x@[% endif %]", delimiters=["@", "@", "[%", "%]"], x=1) == "1"
    with pytest.raises(StudyError, match="give pairs"):
        render("", delimiters=["<<"])


def test_names_are_those_that_the_study_must_give(make):
    deck = make(
        {
            "case/deck.j2": "{% import 'macros' as m %}{% set a = a * pi %}\n"
            "{% if b %}{% set c = 1 %}{% else %}{% set c = 2 %}{% endif %}{{ c }}{{ m.card(1) }}\n"
            "{% for i in range(n) if i %}{% include 'part' %}{{ loop.index }}{% endfor %}\n"
            "{{ i }}{{ sqrt(exp) }}{{ optional | default(1) }}",
            "case/part": "\n{{ i }}{{ inner }}",
            "macros": "{% macro card(k) %}{{ k * scale * late }}{% endmacro %}{% set late = 2 %}",
        }
    )
    assert deck.names() == {
        "scale": "macros, line 1",
        "a": "case/deck.j2, line 1",
        "b": "case/deck.j2, line 2",
        "n": "case/deck.j2, line 3",
        "inner": "case/part, line 2",
        "i": "case/deck.j2, line 4",
        "exp": "case/deck.j2, line 4",
    }


def test_imported_macros_see_the_design(render):
    files = {"deck.j2": "{% from 'm' import card %}{{ card(2) }}", "m": "{% macro card(k) %}{{ k * x }}{% endmacro %}"}
    assert render(files, x=1.5) == "3.0"


def test_command_words(filters):
    assert text_names("--n={{ n | custom }} {{ sqrt(x) }} ${#list}") == {"n", "x"}
    assert render_text("echo ${#list} {{ n }}\n", {"n": 2}, filters) == "echo ${#list} 2\n"
    with pytest.raises(StudyError, match="did you mean 'python'"):
        render_text("{{ pyton }}", {"python": "p"}, filters)
    with pytest.raises(StudyError, match="unexpected"):
        text_names("{{ n }")
