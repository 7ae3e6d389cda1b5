from pytest_dynamic_tcp.plugin import third_party


def test_a_verification_run_writes_known_outputs_to_its_scratch_folder(inline, tmp_path):
    config = inline.parseconfig("--junitxml=out.xml", "-x")
    assert "out.xml" in third_party.outputs(config)
    third_party.prepare_verification(config, tmp_path)
    assert all(output.startswith(str(tmp_path)) for output in third_party.outputs(config))
    assert config.option.maxfail == 0


def test_an_option_of_a_known_name_is_left_alone_unless_its_plugin_is_loaded(inline, tmp_path):
    inline.makeconftest(
        "def pytest_addoption(parser): parser.addoption('--update-snapshots', action='store_true')"
    )
    config = inline.parseconfig("--update-snapshots")
    third_party.prepare_verification(config, tmp_path)
    assert config.option.update_snapshots is True
    assert third_party.snapshot_deleting_option(config) is None


def test_the_option_of_a_loaded_plugin_that_deletes_snapshots_is_found(inline):
    config = inline.parseconfig("-p", "syrupy", "--snapshot-update")
    assert third_party.snapshot_deleting_option(config) == "update_snapshots"
