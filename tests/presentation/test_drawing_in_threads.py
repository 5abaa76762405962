import io
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import matplotlib as mpl
import pytest

import episteer as es
from episteer._presentation.figures.canvas import draw, to_bytes


@pytest.fixture(autouse=True)
def restless_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    with mpl.rc_context():
        yield
    sys.setswitchinterval(interval)


def settings():
    return dict(mpl.rcParams.copy()), list(warnings.filters)


def saved(figure):
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=50, bbox_inches="tight")
    return buffer.getvalue()


def test_threads_draw_what_one_draws_alone_and_leave_the_settings(tmp_path):
    run = es.simulate(es.load("boarding-school"))

    def file(name):
        run.save(tmp_path / name)
        return (tmp_path / name).read_bytes()

    ways = [
        lambda _: run.plot()._repr_png_(),
        lambda _: run._repr_html_(),
        lambda _: saved(run.plot()),
        lambda turn: file(f"{turn}.svg"),
        lambda turn: file(f"{turn}.pdf"),
    ]
    alone, before = [way("alone") for way in ways], settings()
    with ThreadPoolExecutor(5) as pool:
        together = [pool.submit(way, turn) for turn in range(2) for way in ways]
    assert [job.result() == bytes_ for job, bytes_ in zip(together, 2 * alone, strict=True)] == [True] * 10
    assert settings() == before


def test_one_figure_can_be_saved_from_several_threads():
    checked = es.check(es.load("boarding-school"))
    alone, shared = saved(checked.plot("diagram")), checked.plot("diagram")
    with ThreadPoolExecutor(4) as pool:
        assert [each == alone for each in pool.map(saved, [shared] * 8)] == [True] * 8


def test_what_the_user_sets_during_a_drawing_stays_set():
    def meddle():
        mpl.rcParams.update({"lines.linewidth": 7, "font.size": 23})
        warnings.filterwarnings("error", "the user's own")

    parameters, filters = settings()
    with ThreadPoolExecutor(1) as user:
        draw(SimpleNamespace(draw=lambda *_: user.submit(meddle).result()))
    assert settings()[0] == parameters | {"lines.linewidth": 7, "font.size": 23}
    assert (warnings.filters[0][1].pattern, warnings.filters[1:]) == ("the user's own", filters)


@pytest.mark.filterwarnings("error")
def test_a_missing_glyph_is_passed_over_only_in_our_own_drawing():
    figure = draw(SimpleNamespace(draw=lambda canvas, _: canvas.text(0.5, 0.5, "感染")))
    assert to_bytes(figure, "png", dpi=50).startswith(b"\x89PNG")
    with pytest.warns(UserWarning, match="Glyph"):
        saved(figure)
