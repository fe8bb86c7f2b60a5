from scripts.benchmark.accounts import BookRun, measure_book, write_book


def test_a_generated_book_is_measured_from_its_files_to_its_orders(tmp_path):
    measured = measure_book(write_book(tmp_path, 2), workers=0, gap=1e-3, time_limit=60)
    assert (measured.accounts, measured.reached) == (2, 2)
    assert len((tmp_path / "holdings.csv").read_text().splitlines()) == 2001
    assert "AC00002" in (tmp_path / "run" / "orders.csv").read_text()


def test_the_table_gives_the_rates_and_the_share():
    table = BookRun(101, 2, 1e-3, 100, seconds=20.2, steady_seconds=10, driver_seconds=1, peak_bytes=3e8).table()
    assert "| 101 | 2 | 20.2 | 5.0 | 10.0 | 99.01% | 1.0 | 300 MB |" in table
