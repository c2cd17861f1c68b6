package plugin_test

import (
	"math/rand/v2"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/internal/bgptest"
	"github.com/mpte-sr/gobgp-mpte/plugin"
)

func TestReflectorSendsTheNewestGenerationInAnyOrder(t *testing.T) {
	t.Parallel()
	rr := start(t, config(plugin.Reflector, reflectorID, anyClient())).Addr()
	open := bgptest.Open{Families: flooded}
	senders := []*bgptest.Peer{bgptest.Dial(t, "127.0.0.2", rr, open), bgptest.Dial(t, "127.0.0.3", rr, open), bgptest.Dial(t, "127.0.0.4", rr, open)}
	receiver, policy := bgptest.Dial(t, "127.0.0.5", rr, open), bgptest.Policy("192.0.2.1", 1)
	random, offered := rand.New(rand.NewPCG(1, 1)), make([]uint32, len(senders))
	for step := range 60 {
		i := random.IntN(len(senders))
		if offered[i] = random.Uint32N(5); offered[i] == 0 {
			senders[i].Withdraw(policy)
		} else {
			senders[i].Advertise(policy.WithGeneration(offered[i]))
		}
		// Once this has come through, so has the change before it.
		marker := bgptest.Policy("192.0.2.1", 2+step)
		senders[i].Advertise(marker)
		receiver.AwaitRoutes(t, marker)
		receiver.Await(t, "the newest generation", func(s bgptest.State) bool {
			got, _ := s.Routes[policy.Key].Generation()
			return got == max(offered[0], offered[1], offered[2])
		})
	}
}
