# Runs mpte with the given arguments, and again whenever it ends.
while :; do
	mpte "$@"
	sleep 1
done
