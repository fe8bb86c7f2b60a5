"""The general engine, which solves every relaxation with HiGHS. docs/engines.md derives its bounds."""
