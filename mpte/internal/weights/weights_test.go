package weights

import (
	"math"
	"slices"
	"testing"

	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/dag"
	"github.com/mpte-sr/gobgp-mpte/mpte/internal/graph"
)

func TestReduce(t *testing.T) {
	for _, c := range []struct {
		shares []float64
		limit  mpte.Weight
		want   []mpte.Weight
		err    float64
	}{
		{[]float64{0.3}, 1, []mpte.Weight{1}, 0},
		{[]float64{0.1, 0.4, 1.6}, 256, []mpte.Weight{1, 4, 16}, 0},
		{[]float64{2, 2, 3, 5}, 256, []mpte.Weight{2, 2, 3, 5}, 0},
		{[]float64{2, 2, 3, 5}, 7, []mpte.Weight{1, 1, 2, 3}, 1.0 / 7},
		{[]float64{49, 51}, 16, []mpte.Weight{1, 1}, 1.0 / 49},
		{[]float64{1, 999}, 10, []mpte.Weight{1, 9}, 99},
	} {
		if got, err := Reduce(c.shares, c.limit); !slices.Equal(got, c.want) || math.Abs(err-c.err) > 1e-9 {
			t.Errorf("%v within %d: got %v with error %g, want %v with %g", c.shares, c.limit, got, err, c.want, c.err)
		}
	}
}

func TestABottleneckBehindASplitCountsOnce(t *testing.T) {
	// From 0, two wide ways lead to 3, which has one narrow link to the egress.
	d := dag.DAG{{}, {}, {}, {}, {Egress: true}}
	widths := []float64{100, 100, 100, 100, 10}
	for l, ends := range [][2]int{{0, 1}, {0, 2}, {1, 3}, {2, 3}, {3, 4}} {
		d[ends[0]].Out = append(d[ends[0]].Out, dag.Arc{Link: graph.Link(l), To: ends[1]})
	}
	width := func(arc dag.Arc) float64 { return widths[arc.Link] }
	if exact, estimated := newNetwork(d, width).maxFlow(0), estimate(d, width)[0]; exact != 10 || estimated != 10 {
		t.Errorf("the maximum flow is %g and the estimate %g, want 10", exact, estimated)
	}
}
