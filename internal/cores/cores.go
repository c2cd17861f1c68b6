// Package cores gives the planner, which starts no goroutine, the use of every core.
package cores

import (
	"runtime"
	"sync"

	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
)

// Lend returns request with a worker for each core.
func Lend(request plan.Request) plan.Request {
	request.Workers, request.Parallel = runtime.GOMAXPROCS(0), parallel
	return request
}

func parallel(n int, do func(worker int)) {
	var others sync.WaitGroup
	for worker := 1; worker < n; worker++ {
		others.Go(func() { do(worker) })
	}
	do(0)
	others.Wait()
}
