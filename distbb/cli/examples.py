"""What each command's help begins with. The tests parse every example, and run those that are quick."""

# For each command, what an example does and its line. The first are those of `distbb --help`.
EXAMPLES: dict[str, dict[str, str]] = {
    "": {
        "Watch a solve, with no file of your own:": "distbb demo",
        "Make up some prices:": "distbb generate made-up.csv --assets 30",
        "Find their portfolio of least risk with at most 5 assets:": "distbb solve made-up.csv --max-assets 5",
        "See a command's examples and flags:": "distbb solve --help",
    },
    "demo": {"Solve in this process, and keep the run:": "distbb demo --workers 0 --out demo"},
    "solve": {
        "The least risk with at most 10 assets, each 2% or more:": (
            "distbb solve prices.csv --max-assets 10 --min-weight 0.02"
        ),
        "Track an index with 5 assets, and stop after a minute:": (
            "distbb solve prices.csv --benchmark index.csv --max-assets 5 --time-limit 60"
        ),
        "Rebalance an account of shares in at most 8 trades, into run/orders.csv:": (
            "distbb solve prices.csv --holdings holdings.csv --lot-size 1 --max-trades 8 --out run"
        ),
    },
    "inspect": {"Check how prices and holdings are read:": "distbb inspect prices.csv --holdings holdings.csv"},
    "frontier": {
        "Ten points with at most 5 assets each, drawn in frontier/report.html:": (
            "distbb frontier prices.csv --max-assets 5 --points 10 --out frontier"
        ),
        "See what each further asset buys:": "distbb frontier prices.csv --asset-counts 2-6",
    },
    "batch": {
        "Solve two problem files, under one more rule:": (
            "distbb batch smith.toml jones.toml --max-weight 0.3 --out results"
        ),
        "Rebalance each account of a book, into night/orders.csv:": (
            "distbb batch prices.csv --holdings book.csv --max-trades 4 --out night"
        ),
    },
    "report": {"Draw what `solve --out run` saved, in run/report.html:": "distbb report run"},
    "verify": {"Recheck what `solve smith.toml --out smith` found:": "distbb verify smith.toml smith"},
    "generate": {
        "Prices of 30 assets, with an account and an index:": (
            "distbb generate prices.csv --assets 30 --holdings holdings.csv --benchmark index.csv"
        )
    },
    "scenarios": {
        "Fifty scenarios with the history's means and variances:": (
            "distbb scenarios prices.csv scenarios.csv --count 50 --match-moments"
        )
    },
    "resume": {"Give the search in the folder run ten more minutes:": "distbb resume run --time-limit 600"},
    "speedup": {
        "Measure one and two workers, and project 16 and 64:": (
            "distbb speedup mandate.toml --workers 1,2 --simulate 16,64"
        )
    },
    "submit": {"Send a solve to the cluster at 10.0.0.1:": "distbb submit mandate.toml --address 10.0.0.1"},
    "compile": {"Once, after installing:": "distbb compile"},
    "jobs": {
        "See every job:": "distbb jobs list",
        "Wait for one, and fetch its run folder:": "distbb jobs result JOB --wait --out run",
    },
    "jobs run": {"As the entry point of a Ray job:": "distbb jobs run prices.csv --max-assets 10"},
    "jobs list": {"The jobs of the cluster at 10.0.0.1:": "distbb jobs list --address 10.0.0.1"},
    "jobs status": {"For a script to read:": "distbb jobs status JOB --json"},
    "jobs logs": {"Watch a job until it ends:": "distbb jobs logs JOB --follow"},
    "jobs stop": {"Settle for the best portfolio so far:": "distbb jobs stop JOB"},
    "jobs resume": {"Give a stopped job another hour:": "distbb jobs resume JOB --time-limit 3600"},
    "jobs remove": {"Free its space on the head:": "distbb jobs remove JOB"},
    "jobs result": {"Wait for a job, and fetch its run folder:": "distbb jobs result JOB --wait --out run"},
    "cluster": {
        "On the head:": "distbb cluster up --host 10.0.0.1",
        "On each other machine, once it has the token:": "distbb cluster join 10.0.0.1",
    },
    "cluster up": {"A head that other machines can join:": "distbb cluster up --host 10.0.0.1"},
    "cluster join": {"Give 8 cores to the head at 10.0.0.1:": "distbb cluster join 10.0.0.1 --cpus 8"},
    "cluster status": {"The machines of the cluster at 10.0.0.1:": "distbb cluster status --address 10.0.0.1"},
    "cluster down": {"On each machine:": "distbb cluster down"},
}

# The flags that come first, in commands that have many.
MOST_USED: dict[str, tuple[str, ...]] = {
    "solve": (
        "objective",
        "risk",
        "max_assets",
        "min_weight",
        "max_weight",
        "benchmark",
        "holdings",
        "capital",
        "lot_size",
        "max_trades",
        "time_limit",
        "out",
    ),
    "inspect": ("holdings", "benchmark", "data_kind", "layout", "price_field", "exclude"),
    "frontier": ("points", "asset_counts", "risk", "max_assets", "min_weight", "max_weight", "time_limit", "out"),
    "batch": ("holdings", "accounts", "workers", "gap", "time_limit", "out"),
    "resume": ("workers", "address", "time_limit"),
    "submit": ("address", "workers", "time_limit", "out"),
}
