import synth


def labelled_case(tmp_path, **files):
    for key, text in files.items():
        (tmp_path / f"{key}.csv").write_text(text)
    plant = {"dt": 1, "states": ["p", "v"], "inputs": ["a", "b"], "A": [[0.1, 0.2], [0.3, 0.4]]}
    plant |= {"B": [[1, 2], [3, 4]], "C": [[5, 6]]} | {key: str(tmp_path / f"{key}.csv") for key in files}
    return synth.build_case(plant)


def test_labels_put_a_matrix_in_the_order_of_the_names(tmp_path):
    case = labelled_case(
        tmp_path, A=",v,p\nv,0.4,0.3\np,0.2,0.1\n", B="B [V];a\n2;1\n4;3\n", C="v p\nm/s m\n6 5\n"
    )
    assert case.model.A.tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert (case.model.B.tolist(), case.model.C.tolist()) == ([[1, 2], [3, 4]], [[5, 6]])
    assert not case.warnings


def test_unlabelled_rows_under_a_header_in_another_order_draw_a_warning(tmp_path):
    case = labelled_case(tmp_path, A="v,p\n0.2,0.1\n0.4,0.3\n")
    assert case.model.A.tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert "rows are taken in the order" in case.warnings[0]
    case = labelled_case(tmp_path, A="v,p\n0.4,0.3\n0.2,0.1\n", C="v,p\n6,5\n")
    assert (case.model.A.tolist(), case.model.C.tolist()) == ([[0.4, 0.3], [0.2, 0.1]], [[6, 5]])
    assert "read by position" in case.warnings[0]
