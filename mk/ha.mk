# Several controllers on etcd.
.PHONY: etcd test-failover bench-failover

FAILOVERS ?= 30

etcd:
	$(call apt-need,etcd,etcd-server)

test-soak: etcd

test-failover: etcd
	go test ./server/internal/controller -v -run '^TestTwoControllers$$' -pair-seeds 1000
	go test -tags soak -count=1 -timeout 30m -v -run '^TestKillingTheLeader' ./testbed/system -failovers $(FAILOVERS)

bench-failover: etcd
	go test -tags bench -run '^$$' -bench Failover -benchtime 5x -timeout 20m ./testbed/system
