place=limits.sh
echo '{asn: 65000, router-id: 192.0.2.100, state: memory}' >controller.yaml
(ulimit -d 700000 && GOMAXPROCS=2 exec mpte controller --config controller.yaml) &
await_api 127.0.0.1:8479

refused() {
	curl -sS http://127.0.0.1:8479/mpte.v1.ControllerService/Apply --data-binary @request "${@:2}" >answer
	grep "$1" answer
}
{ echo '{"tunnels": ['; head -n 8000000 <(yes '{},'); echo '{}]}'; } >request
refused 'too many values' -H 'Content-Type: application/json'
head -c 32000000 <(yes x | tr 'x\n' '\n\0') >request
refused 'too many values' -H 'Content-Type: application/proto'
head -c 40M /dev/zero >request
refused 'over the limit of 32 MiB' -H 'Content-Type: application/proto'
head -c 800M /dev/zero | gzip -1 >request
refused 'larger than' -H 'Content-Type: application/proto' -H 'Content-Encoding: gzip'

curl -fsS http://127.0.0.1:8479/healthz
curl -sS -w '%{http_code}' http://127.0.0.1:8479/readyz | tr '\n' ' ' | grep 'not ready: no BGP.* 503'
