package convert_test

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/proto"

	"github.com/mpte-sr/gobgp-mpte/internal/convert"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/mpte/plan"
	"github.com/mpte-sr/gobgp-mpte/mpte/rollout"
	pb "github.com/mpte-sr/gobgp-mpte/proto/mpte/v1"
)

// filler gives every field a value other than zero, and as far as it can one
// of its own, so that a conversion that drops or swaps a field shows.
type filler struct{ n int }

func filled[T any]() (v T) {
	new(filler).fill(reflect.ValueOf(&v).Elem())
	return v
}

func (f *filler) fill(v reflect.Value) {
	f.n++
	addr := netip.AddrFrom4([4]byte{10, 0, byte(f.n >> 8), byte(f.n)})
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		*p = addr
	case *netip.Prefix:
		*p = netip.PrefixFrom(addr, 32)
	case *time.Time:
		*p = time.Unix(int64(f.n), 1).UTC()
	case *mpte.Slack:
		*p = mpte.Slack{Percent: float64(f.n) + 0.5}
	default:
		f.fillKind(v)
	}
}

func (f *filler) fillKind(v reflect.Value) {
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.String:
		v.SetString(fmt.Sprint("s", f.n))
	case reflect.Uint8: // a choice
		v.SetUint(1)
	case reflect.Uint16, reflect.Uint32, reflect.Uint64:
		v.SetUint(uint64(f.n))
	case reflect.Int, reflect.Int64:
		v.SetInt(int64(f.n))
	case reflect.Float64:
		v.SetFloat(float64(f.n) / 7)
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		f.fill(v.Elem())
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		f.fill(v.Index(0))
		f.fill(v.Index(1))
	case reflect.Map:
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		f.fill(key)
		f.fill(value)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(key, value)
	case reflect.Struct:
		for i := range v.NumField() {
			f.fill(v.Field(i))
		}
	default:
		panic("cannot fill a " + v.Type().String())
	}
}

func overTheWire[M proto.Message](t *testing.T, m M) M {
	t.Helper()
	data, err := proto.Marshal(m)
	if err != nil {
		t.Fatal(err)
	}
	proto.Reset(m)
	if err := proto.Unmarshal(data, m); err != nil {
		t.Fatal(err)
	}
	return m
}

func same[T any](t *testing.T, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		t.Errorf("a round trip changed %T (-want +got):\n%s", want, diff)
	}
}

func roundTrip[T any, M proto.Message](t *testing.T, want T, from func(T) M, to func(M) (T, error)) T {
	t.Helper()
	got, err := to(overTheWire(t, from(want)))
	if err != nil {
		t.Fatal(err)
	}
	same(t, want, got)
	return got
}

func TestEveryFieldSurvives(t *testing.T) {
	roundTrip(t, filled[*rollout.Record](), convert.Record, convert.ToRecord)
	same(t, filled[rollout.Globals](), convert.ToGlobals(overTheWire(t, convert.Globals(filled[rollout.Globals]()))))
	roundTrip(t, filled[rollout.Status](), convert.Status, convert.ToStatus)
	same(t, filled[rollout.Event](), convert.ToEvent(overTheWire(t, convert.Event(filled[rollout.Event]()))))
	same(t, filled[*plan.Explanation](), convert.ToExplanation(overTheWire(t, convert.Explanation(filled[*plan.Explanation]()))))

	nodes, link := filled[[]*mpte.Node](), filled[*mpte.Link]()
	link.From, link.To = nodes[0].Name, nodes[1].Name
	want, err := mpte.NewTopology(nodes, []*mpte.Link{link}, filled[map[mpte.Affinity]mpte.AffinityBit]())
	if err != nil {
		t.Fatal(err)
	}
	got, err := convert.ToTopology(overTheWire(t, convert.Topology(want)))
	if err != nil {
		t.Fatal(err)
	}
	same(t, want.Nodes(), got.Nodes())
	same(t, want.Links(), got.Links())
	same(t, want.Affinities(), got.Affinities())
}

func TestZeroValuesStayZero(t *testing.T) {
	roundTrip(t, rollout.Status{}, convert.Status, convert.ToStatus)
	roundTrip(t, &rollout.Record{Entries: []rollout.Entry{{}}}, convert.Record, convert.ToRecord)
}

func TestEveryKindOfSlackSurvives(t *testing.T) {
	for _, slack := range []mpte.Slack{{Cost: 15}, {Percent: 12.5}, {Time: 1500 * time.Microsecond}, {Any: true}} {
		roundTrip(t, mpte.Tunnel{Slack: slack}, convert.Tunnel, convert.ToTunnel)
	}
}

func TestARecordAtRestStaysAtRest(t *testing.T) {
	record := filled[*rollout.Record]()
	record.Stable = record.Goal
	if got := roundTrip(t, record, convert.Record, convert.ToRecord); got.Goal != got.Stable {
		t.Error("Goal and Stable are no longer one Target")
	}
}

func TestABadChoiceNamesItsKey(t *testing.T) {
	_, err := convert.ToTunnels([]*pb.Tunnel{{Name: "good"}, {Name: "bad", OnFailure: "panic"}})
	got, ok := errors.AsType[*plan.Error](err)
	if !ok || got.Tunnel != "bad" || got.Key != "on-failure" || got.Value != "panic" || !got.Invalid {
		t.Errorf("got %#v", got)
	}
}
