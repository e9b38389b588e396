import pytest

from corebridge.decks import Deck, fields

FILTERS = {"fixed": fields.fixed, "fortran": fields.fortran, "nastran": fields.nastran}


@pytest.fixture
def filters():
    return FILTERS


@pytest.fixture
def make(tmp_path):
    """A deck from a study folder with the given files. The first is the template, unless others are named."""

    def make(contents, templates=None, files=(), **options):
        root = tmp_path / "study"
        contents = contents if isinstance(contents, dict) else {"deck.j2": contents}
        for name, content in contents.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content.encode("utf-8") if isinstance(content, str) else content)
        templates = list(contents)[:1] if templates is None else templates
        paths = [root / name for name in templates], [root / name for name in files]
        return Deck(*paths, root=root, filters=FILTERS, **options)

    return make


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def render(make, run):
    def render(contents, delimiters=None, **values):
        make(contents, delimiters=delimiters).render(values, run)
        return (run / "deck").read_text(encoding="utf-8")

    return render
