from tests.cli.running import stcp_command
from tests.results.examples import example_groups


def test_the_page_is_rebuilt_from_the_saved_result(tmp_path, capsys):
    example_groups().save(tmp_path)
    page = tmp_path / "report.html"
    first = page.read_bytes()
    page.unlink()
    status, out, _ = stcp_command(capsys, "report", tmp_path)
    assert status == 0 and "report.html" in out
    assert page.read_bytes() == first


def test_a_folder_with_no_result(tmp_path, capsys):
    status, _, err = stcp_command(capsys, "report", tmp_path)
    assert status == 2 and "No result in" in err
