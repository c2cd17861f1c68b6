# Makes the lab's certificate and token, unless an earlier deployment did.
set -eu
[ ! -e /run/secrets/token ] || exit 0
umask 077
openssl req -config /dev/null -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=mpte-lab \
	-keyout /run/secrets/key.pem -out /run/secrets/cert.pem -addext basicConstraints=critical,CA:TRUE \
	-addext subjectAltName=IP:127.0.0.1,IP:172.29.0.4,IP:172.29.0.5,IP:172.29.0.9,IP:172.29.0.10,IP:172.29.0.11,IP:172.29.0.12
# The token comes last, since the other containers wait for it.
openssl rand -hex -out /run/secrets/token.new 32
mv /run/secrets/token.new /run/secrets/token
