from qtpy.QtCore import Qt


def test_a_preview_sweep_plays_and_a_cell_sets_the_parameters(
    user, station, qtbot, scan_path, other_scan_path
):
    case = user.open(scan_path)
    window = station.tools.open("Sweep…")
    window.fields["tau"].setText("1.5, 6")
    window.fields["lambda_s"].setText("0.01, 0.05")
    user.click(window.start)
    gallery = window.gallery
    user.until(lambda: gallery.phase > 2)
    assert [tile.label for tile in gallery.tiles][1:3] == ["τ 1.5  λ_s 0.05", "τ 6  λ_s 0.01"]
    window.measure.setCurrentIndex(window.measure.findData("rejected"))
    assert min(gallery.heat()[:2]) > max(gallery.heat()[2:])

    qtbot.mouseClick(gallery, Qt.MouseButton.LeftButton, pos=gallery.cell(3).center().toPoint())
    fields = station.docks.tune.tuning.main.fields
    assert (fields["tau"].value, fields["lambda_s"].value) == (6, 0.05)
    assert station.session.case.params.resolution == 1

    other = user.open(other_scan_path)
    assert not gallery.tiles and other.params.tau == 3
    station.open(case.sweep)
    user.until(lambda: gallery.tiles)
    assert station.session.case is case


def test_a_folder_without_a_sweep_is_explained(user, station, tmp_path):
    station.open(tmp_path)
    user.until(lambda: "sweep.json" in station.tools.windows["Sweep…"].status.text())
