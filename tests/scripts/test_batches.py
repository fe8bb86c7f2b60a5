import distbb
from scripts.benchmark.batches import BatchRun, batches_table, write_forms


def test_the_problem_files_state_the_problems_that_share_the_price_file(tmp_path):
    _, variants, files = write_forms(tmp_path, 2)
    given, read = (distbb.batch(form.problems, workers=0).results for form in (variants, files))
    assert [result.weights for result in given.values()] == [result.weights for result in read.values()]
    assert [len(result.weights) for result in read.values()] == [3, 4]


def test_the_table_gives_both_ratios():
    table = batches_table([BatchRun("Windows", 0.02, 0.02, 0.0125, 0.021, 0.0004, 0.0006, 9)])
    assert "| Windows | 20.0 | 12.5 | 1.60 | 21.00 | 0.40 | 0.60 | 1.10 | 9.0 |" in table
