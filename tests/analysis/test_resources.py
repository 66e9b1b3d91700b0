import pytest

from qhdopt.analysis import circuit_resources, t_count


@pytest.mark.parametrize(
    ("n_variables", "published"),
    [
        (50, [5.49e8, 7.8386e9, 2.672e10]),
        (60, [6.588e8, 9.4063e9, 3.2064e10]),
        (75, [8.235e8, 1.1758e10, 4.008e10]),
    ],
)
def test_the_papers_table(n_variables, published):
    counts = [t_count(n_variables, 5, n_bits, 1000) for n_bits in (3, 16, 32)]
    assert counts == pytest.approx(published, rel=1e-5)


def test_mistakes():
    with pytest.raises(ValueError, match="3, 16, 32"):
        t_count(50, 5, 8, 1000)
    with pytest.raises(TypeError, match="to_circuit"):
        circuit_resources("OPENQASM 3;")
