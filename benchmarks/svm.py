"""Set SVMs beside Clarabel, liblinear and libsvm, at C = 1 and a relative gap of 1e-6."""

import multiprocessing
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.datasets import dump_svmlight_file, load_digits
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC, LinearSVC

from aplin_datasets import make_sets
from aplin_svm import SetSVC, read_sets

from . import svm_data
from .harness import Missing, Row, best_time, curve, peak_bytes, versus

TOL = 1e-6
#: Seconds after which a peer's run is ended.
PEER_LIMIT = 45


def ours(X, y, **parameters):
    """Return the best warm time, and the model."""
    model = SetSVC(tol=TOL, **parameters)
    model.fit(X, y)
    seconds, _ = best_time(lambda: model.fit(X, y), repeats=5)
    assert model.status_ == "converged", model.message_
    return seconds, model


def excess(objective: float, model: SetSVC) -> float:
    """Return a peer's gap, judged by our certified bound."""
    return (objective - model.history_[-1].details["bound"]) / objective


def clarabel(sets, y) -> tuple[float, float, bool]:
    """Return the solver's own time on the primal, its objective, and whether it finished."""
    try:
        import cvxpy as cp
    except ImportError:
        raise Missing("cvxpy and Clarabel") from None
    points = np.concatenate(sets)
    owners = np.repeat(np.arange(len(sets)), [len(own) for own in sets])
    w, b, slack = cp.Variable(points.shape[1]), cp.Variable(), cp.Variable(len(sets), nonneg=True)
    holds = cp.multiply(np.where(y > 0, 1, -1)[owners], points @ w + b) >= 1 - slack[owners]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w) / 2 + cp.sum(slack)), [holds])
    accuracy = dict.fromkeys(("tol_gap_rel", "tol_gap_abs", "tol_feas"), TOL)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(solver=cp.CLARABEL, time_limit=PEER_LIMIT, max_threads=1, **accuracy)
    return problem.solver_stats.solve_time, problem.value, problem.status == "optimal"


def against_clarabel(name, sets, y):
    seconds, model = ours(sets, y)
    theirs, objective, finished = clarabel(sets, y)
    note = "without cvxpy's set-up"
    note += (
        f"; objectives differ by {abs(objective / model.objective_ - 1):.0e}"
        if finished
        else "; it hit its time limit"
    )
    yield versus(f"{name}, gap 1e-6", seconds, "Clarabel", theirs, 30, note)


def musk2():
    sets, y = svm_data.public_sets("musk2")
    scaled = svm_data.standardised(sets)
    yield from against_clarabel("Musk2", scaled, y)
    yield Row("Musk2 unscaled, gap 1e-6", ours(sets, y)[0])
    Cs = np.geomspace(0.01, 10, 10)
    warm, _ = best_time(lambda: SetSVC().path(scaled, y, Cs))
    cold, _ = best_time(lambda: [SetSVC(C=C).fit(scaled, y) for C in Cs])
    yield versus("Musk2, a path over 10 values of C", warm, "separate fits", cold)
    for method in ("corrective", "adaptive", "full", "random"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            SetSVC(method=method, max_iter=2).fit(scaled, y)
            model = SetSVC(method=method, time_limit=1).fit(scaled, y)
        yield curve("Set SVM: Musk2", method, model.history_)


def many_sets():
    sets, y = make_sets(10_000, 10, 50)
    yield from against_clarabel("10,000 sets of 10 points in 50 dimensions", sets, y)
    small, large = ours(sets, y)[0], ours(*make_sets(100_000, 10, 50))[0]
    yield Row("Ten times as many sets", large, result=f"{large / small:.1f}× the time")


def _timed_fit(peer, X, y, answers):
    warnings.simplefilter("ignore")
    seconds, _ = best_time(lambda: peer.fit(X, y), budget=2)
    answers.put((seconds, peer))


def limited_fit(peer, X, y):
    """Return the time and the fitted peer, or None at the limit, which neither peer offers."""
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()
    process = context.Process(target=_timed_fit, args=(peer, X, y, answers))
    process.start()
    deadline = time.monotonic() + PEER_LIMIT
    while answers.empty() and process.is_alive() and time.monotonic() < deadline:
        time.sleep(0.05)
    found = None if answers.empty() else answers.get()
    process.kill()
    process.join()
    return found


def race(name, seconds, model, peer, objective_of, X, y, tolerances, at_least):
    """Give the peer the loosest of its tolerances that reaches our accuracy."""
    note, theirs = "", None
    for tol in tolerances:
        found = limited_fit(peer.set_params(tol=tol), X, y)
        if found is None:
            theirs, note = (
                PEER_LIMIT,
                f"it hit the time limit at its tol {tol:g}" + (note and f"; {note}"),
            )
            break
        theirs, gap = found[0], excess(objective_of(found[1]), model)
        note = f"its tol {tol:g} gave gap {gap:.0e} in {theirs:.2g} s"
        if gap <= TOL:
            break
    return versus(name, seconds, type(peer).__name__, theirs, at_least, note)


def against_liblinear(name, X, y, at_least, tolerances):
    """liblinear penalises its intercept, so both go without, and solve one problem."""
    seconds, model = ours(X, y, fit_intercept=False)
    signs = np.where(y > 0, 1, -1)

    def objective_of(peer):
        w = peer.coef_[0]
        return w @ w / 2 + np.maximum(1 - signs * (X @ w), 0).sum()

    peer = LinearSVC(loss="hinge", fit_intercept=False, max_iter=10**7, random_state=0)
    yield race(f"{name}, gap 1e-6", seconds, model, peer, objective_of, X, y, tolerances, at_least)
    yield Row("The same with an intercept", ours(X, y)[0])


def dense():
    X, y = svm_data.clouds(200_000, 100)
    yield from against_liblinear("Dense 200,000 × 100", X, y, 4, [1e-2])
    X /= 10  # Rows of unit length are liblinear's best case.
    yield from against_liblinear("Dense, rows of length 1", X, y, 4, [1e-1, 1e-2, 1e-3, 1e-4])


def a9a():
    yield from against_liblinear("a9a", *svm_data.a9a(), 1.5, [1e-2, 1e-3, 3e-4, 1e-4, 1e-5])


def text():
    X, y = svm_data.documents(200_000, 50_000)
    yield from against_liblinear("Sparse 200,000 × 50,000", X, y, 1.5, [1e-3, 3e-4, 1e-4, 1e-5])


def against_libsvm(name, X, y):
    seconds, model = ours(X, y, kernel="rbf")
    signs = np.where(y > 0, 1, -1)

    def objective_of(peer):
        amounts = peer.dual_coef_.toarray()[0] if sparse.issparse(X) else peer.dual_coef_[0]
        pieces = (X[first : first + 1000] for first in range(0, len(y), 1000))
        scores = np.concatenate(
            [rbf_kernel(piece, X[peer.support_], peer._gamma) @ amounts for piece in pieces]
        )
        loss = np.maximum(1 - signs * (scores + peer.intercept_[0]), 0).sum()
        return amounts @ scores[peer.support_] / 2 + loss

    return race(
        f"RBF, {name}, gap 1e-6", seconds, model, SVC(), objective_of, X, y, [1e-4, 1e-5, 1e-6], 1
    )


def rbf():
    X, y = load_digits(return_X_y=True)
    yield against_libsvm("digits, odd or even", X, y % 2)
    sets, y = svm_data.public_sets("musk2")
    points = np.concatenate(svm_data.standardised(sets))
    yield against_libsvm("Musk2's points", points, np.repeat(y, [len(own) for own in sets]))
    X, y = svm_data.a9a()
    yield against_libsvm("10,000 rows of a9a", X[:10_000], y[:10_000])
    X, y = svm_data.clouds(20_000, 50)
    yield against_libsvm("dense 20,000 × 50", X, y)
    one, two = (ours(X, y, kernel="rbf", n_jobs=jobs)[0] for jobs in (1, 2))
    yield versus("The same with n_jobs=2", two, "n_jobs=1", one)


def memory():
    ours(*make_sets(2000, 10, 10))
    sets, y = make_sets(100_000, 10, 100)
    size, before = sum(points.nbytes for points in sets), peak_bytes()
    seconds, _ = best_time(lambda: SetSVC().fit(sets, y), repeats=1)
    share = (peak_bytes() - before) / size
    name = "A million points in 100 dimensions, as a list of sets: memory beyond the caller's copy"
    yield Row(name, seconds, result=f"{share:.2f}× the data", target="< 1.5×", met=share < 1.5)


def reading():
    def write_csv(X, y, path):
        table = np.column_stack([np.arange(len(y)) // 10, y[np.arange(len(y)) // 10], X])
        header = ",".join(["set", "label", *(f"x{k}" for k in range(X.shape[1]))])
        np.savetxt(path, table, "%.7g", ",", header=header, comments="")

    def write_libsvm(X, y, path):
        sets = np.arange(len(y)) // 10
        dump_svmlight_file(X, y[sets], str(path), query_id=sets)

    with tempfile.TemporaryDirectory() as folder:
        for name, write in (("CSV", write_csv), ("LIBSVM", write_libsvm)):
            times = []
            for count in (10_000, 100_000):
                write(*svm_data.clouds(count, 20), path := Path(folder, "points"))
                times.append(best_time(lambda path=path: read_sets(path))[0])
            result = f"{times[1] / times[0]:.1f}× the time of a tenth"
            yield Row(f"Reading 100,000 points × 20 from {name}", times[1], result=result)


CASES = {case.__name__: case for case in (musk2, many_sets, dense, a9a, text, rbf, memory, reading)}
