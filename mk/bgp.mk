# Tests against other BGP speakers, the fuzzers of what peers send, and the controller's benchmarks.
.PHONY: exabgp test-interop fuzz-bgp bench-control

FUZZTIME ?= 20s

exabgp:
	test -x /usr/sbin/exabgp || { $(call apt-need,exabgp,exabgp); }

test-soak: exabgp

test-interop: exabgp
	go test -tags soak -count=1 $(TESTFLAGS) ./testbed/interop

fuzz-bgp:
	go test ./nlri -run '^$$' -fuzz FuzzUpdate -fuzztime $(FUZZTIME)
	go test ./nlri -run '^$$' -fuzz FuzzRoute -fuzztime $(FUZZTIME)
	go test ./internal/mrt -run '^$$' -fuzz FuzzParse -fuzztime $(FUZZTIME)
	go test ./server/internal/lsdb -run '^$$' -fuzz FuzzChurn -fuzztime $(FUZZTIME)
	go test ./server/internal/lsdb -run '^$$' -fuzz FuzzDamagedFeed -fuzztime $(FUZZTIME)

bench-control:
	go test -tags bench -run '^$$' -bench 'Confirm|Largest|TenTimes' -benchtime 1x -timeout 30m ./testbed/bench $(TESTFLAGS)
