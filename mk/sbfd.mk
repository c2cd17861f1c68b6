# S-BFD: the time that a repair takes, and the long look for false alarms.
.PHONY: bench-repair bench-udp test-false-alarms need-tshark

bench-repair:
	go test -tags bench -run '^$$' -bench Repair -benchtime 20x ./testbed/lab

bench-udp:
	go test -run '^$$' -bench 'Relay|Switch' -benchtime 2s -count 3 ./server/internal/dataplane/udp

test-false-alarms:
	go test -tags soak -count=1 -timeout 15m -v -run NoFalseAlarm ./testbed/lab -load 10m

test-soak: need-tshark

need-tshark: export DEBIAN_FRONTEND := noninteractive
need-tshark:
	$(call apt-need,tshark,tshark)
