// Package bench measures the running system beside its baselines. It needs the
// build tag bench, and Linux: see `make bench`.
package bench
