from pathlib import Path

import pytest

from webcomm_spark import InputError
from webcomm_spark.cli.arguments import parse
from webcomm_spark.cli.main import main
from webcomm_spark.core.control_characters import escape_control_characters
from webcomm_spark.registry import COMMANDS

CONF = Path(__file__).parents[2] / "conf"


def test_defaults_are_those_of_the_contract():
    options = parse(["run", "links", "-o", "out"]).options
    assert (
        options["ingest"].items() >= {"names": "auto", "keep_self_links": False, "max_rejected": 0.05}.items()
    )
    assert options["pagerank"].items() >= {"method": "blockrank", "damping": 0.85, "tolerance": 1e-8}.items()
    assert (
        options["hits"].items()
        >= {"method": "lanczos", "xi": 0.95, "tolerance": 1e-8, "links": "all"}.items()
    )
    trawl = {
        "fans": 3,
        "centers": 3,
        "min_fan_hosts": 6,
        "max_in_degree": 50,
        "site": "domain",
        "no_filters": False,
    }
    assert options["trawl"].items() >= trawl.items()


def test_flags_win_over_tables_which_win_over_the_top_of_the_config(tmp_path):
    config = tmp_path / "run.toml"
    config.write_text(
        'tolerance = 1e-4\nshards = 3\noverwrite = true\n[hits]\ntolerance = 1e-5\nmethod = "power"\n'
        '[trawl]\nmin-fan-hosts = 2\n[spark]\nspark.ui.enabled = true\n"spark.a" = 1\n'
    )
    request = parse(
        ["run", "x", "-o", "y", "--config", str(config), "--shards", "4", "--conf", "spark.a=b=c"]
    )
    assert (request.options["pagerank"]["tolerance"], request.options["hits"]["tolerance"]) == (1e-4, 1e-5)
    assert (request.options["pagerank"]["method"], request.options["hits"]["method"]) == (
        "blockrank",
        "power",
    )
    assert request.options["hits"]["shards"] == 4
    assert request.options["trawl"]["min_fan_hosts"] == 2
    assert request.conf == {"spark.ui.enabled": "true", "spark.a": "b=c"}
    assert request.overwrite


def test_a_method_at_the_top_of_the_config_reaches_only_the_commands_that_have_it(tmp_path):
    (tmp_path / "c.toml").write_text('method = "power"')
    options = parse(["run", "x", "-o", "y", "--config", str(tmp_path / "c.toml"), "--fans", "4"]).options
    assert [options[name]["method"] for name in ("pagerank", "hits", "communities")] == [
        "power",
        "power",
        "cores",
    ]
    assert options["trawl"]["fans"] == 4


def test_the_example_config_restates_the_defaults():
    configured = parse(["run", "x", "-o", "y", "--config", str(CONF / "pipeline.toml")])
    assert configured.options == parse(["run", "x", "-o", "y"]).options


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dampng = 0.5", "Did you mean `damping`"),
        ("[hits]\ndamping = 0.5", r"\[hits\] has no option `damping`"),
        ('damping = "high"', "--damping must be a number"),
        ("damping 0.5", "not valid TOML"),
        ("quiet = 1", "quiet must be a bool"),
    ],
)
def test_a_bad_config_is_named(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        parse(["pagerank", "g", "-o", "o", "--config", str(tmp_path / "c.toml")])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "a command is needed"),
        ("rank g -o o", "invalid choice"),
        ("pagerank g", "-o/--output"),
        ("pagerank g -o o --damping 1.5", "--damping must be at least 0 and below 1, not 1.5"),
        ("pagerank g -o o --tolerance 0", "--tolerance must be above 0"),
        ("pagerank g -o o --iterations 3", "--method power"),
        ("pagerank g -o o --shards 0", "--shards must be at least 1"),
        ("pagerank g -o o --conf x", "KEY=VALUE"),
        ("pagerank g -o o --config nowhere.toml", "nowhere.toml"),
        ("hits g -o o --xi nan", "--xi"),
        ("trawl g -o o --fans x", "--fans"),
        ("communities g -o o --method spectral", "give --k 2 or more"),
        ("communities g -o o --k 3", "--k is for --method spectral or eigen"),
        ("communities g -o o --method flow", "needs --seeds"),
        ("evolve old -o o", "OLD NEW"),
        ("generate -o o", "--pages is required"),
    ],
)
def test_bad_usage_is_exit_2_before_java_is_needed(line, message, capsys, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", "/nowhere")
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("command", ["run", *COMMANDS])
def test_help_needs_no_java(command, capsys, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", "/nowhere")
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: webcomm {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "heading", "entry"),
    [
        ("", "rank pages:", "pagerank"),
        ("", "study sites:", "gaps"),
        ("communities", "for --method leiden:", "--resolution"),
        ("generate", "for --model small-world:", "--exponent"),
        ("hits", "for --variant subspace:", "--vectors"),
        ("run", "for pagerank:", "--damping"),
    ],
)
def test_help_groups_commands_by_goal_and_options_by_method(command, heading, entry, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    (group,) = (text for text in capsys.readouterr().out.split("\n\n") if text.startswith(heading))
    assert f"  {entry} " in group


def test_a_repeated_list_adds_up():
    request = parse(
        ["ingest", "a", "-o", "b", "--level", "subsite", "--site-depth", "a.org=1", "--site-depth", "b.org=2"]
    )
    assert request.options["ingest"]["site_depth"] == "a.org=1,b.org=2"


def test_names_cannot_steer_the_terminal():
    assert escape_control_characters("a\x1b[2J\x9b\u202eb\r[red]é") == r"a\x1b[2J\x9b\u202eb\r[red]é"


def test_the_clusters_of_a_run_take_only_the_options_of_leiden(tmp_path):
    (tmp_path / "c.toml").write_text('[communities]\nmethod = "spectral"\nk = 4\nseed = 7')
    flags = ["--config", str(tmp_path / "c.toml"), "--weighted", "--resolution", "2", "--links", "external"]
    options = parse(["run", "in", "-o", "out", *flags]).options
    wanted = {"method": "leiden", "k": None, "seed": 7, "weighted": True, "resolution": 2, "links": None}
    assert options["clusters"].items() >= wanted.items()
    assert (options["pagerank"]["weighted"], options["communities"]["weighted"]) == (True, False)
    with pytest.raises(InputError, match="'graphs' is not one of pagerank, hits, cores"):
        parse(["run", "in", "-o", "out", "--stages", "hits,graphs"])


@pytest.mark.parametrize(
    "line",
    [
        "ingest links -o table:x",
        "pagerank table:x -o out",
        "show table:x",
        "run links -o out --start table:x",
        "communities graph -o out --cores table:x",
    ],
)
def test_a_table_is_no_graph_result_or_output(line):
    with pytest.raises(InputError, match=r"^table:x names a table.*\n.*write \./table:x"):
        parse(line.split())
    assert parse(line.replace("table:", "./table:").split()).command == line.split()[0]


@pytest.mark.parametrize(
    ("flags", "config", "master", "remote"),
    [
        ("", "", None, "sc://variable"),
        ("", 'remote = "sc://config"', None, "sc://config"),
        ("--remote sc://flag", 'master = "yarn"', None, "sc://flag"),
        ("--master local", 'remote = "sc://config"', "local", None),
        ("", 'master = "yarn"', "yarn", None),
    ],
)
def test_a_flag_wins_over_the_config_file_and_both_over_spark_remote(
    monkeypatch, tmp_path, flags, config, master, remote
):
    monkeypatch.setenv("SPARK_REMOTE", "sc://variable")
    (tmp_path / "config.toml").write_text(config)
    request = parse(["stats", "graph", "--config", str(tmp_path / "config.toml"), *flags.split()])
    assert (request.master, request.remote) == (master, remote)


def test_a_master_and_a_remote_are_refused_together():
    with pytest.raises(InputError, match="a master or a remote, not both"):
        parse(["stats", "graph", "--master", "local", "--remote", "sc://server"])
