from tests.network.fuzz import run_case


def test_mutated_files_raise_only_input_errors_that_name_the_file(tmp_path):
    accepted = sum(run_case(tmp_path, seed) for seed in range(2000))
    assert 100 < accepted < 1900
