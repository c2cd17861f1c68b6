# Runs the given command once the lab has its secrets, and again whenever it ends.
until [ -e /run/secrets/token ]; do sleep 1; done
while :; do
	"$@"
	sleep 1
done
