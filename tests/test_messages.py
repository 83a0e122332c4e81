from histagree.messages import nearest, suggestion


def test_case_is_no_distance():
    assert suggestion("Ztt", ["ZL", "ZTT", "TT"]) == " Did you mean 'ZTT'?"
    assert suggestion("diboson", ["ZL", "ZTT"]) == ""


def test_the_nearest_is_found_among_many():
    assert nearest("muon_tp", [*(f"h{i}" for i in range(5000)), "muon_pt"]) == ["muon_pt"]
