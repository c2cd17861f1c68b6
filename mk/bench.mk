# The benchmarks of docs/performance.md, each beside its baseline. They want an idle machine.
.PHONY: bench bench-optimum bench-plan

PLAN_BENCH := go test -tags bench -run '^$$' -timeout 30m ./mpte/plan

# One at a time, even under make -j, and all of them even if one fails.
bench:
	$(MAKE) -j1 -k bench-optimum bench-plan bench-control bench-udp bench-repair bench-failover

# TESTFLAGS="-plot $PWD/docs/optimum.svg" draws the plot again.
bench-optimum:
	$(PLAN_BENCH) -bench Optimum -benchtime 1x $(TESTFLAGS)

bench-plan:
	$(PLAN_BENCH) -bench 'Large|Admit' -benchtime 16x
	$(PLAN_BENCH) -bench 'SlackAny|Batch' -benchtime 1x
