package store

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/mpte-sr/gobgp-mpte/internal/idle"
	"github.com/mpte-sr/gobgp-mpte/internal/ledger"
)

const (
	// pollInterval is how often etcd is read unprompted. A watch only prompts a
	// read, so one that breaks or falls silent costs no more than this.
	pollInterval = 500 * time.Millisecond
	// farewell bounds the wait to give up a lease, which otherwise runs out.
	farewell = time.Second
)

// ErrPresent refuses a second controller of the same router ID. The lease of one that was killed soon runs out.
var ErrPresent = errors.New("has a running controller of the same router-id")

var errHandOver = errors.New("another controller is better placed to lead")

// News is what a Seat has learnt.
type News struct {
	// Fault, unless nil, is why etcd cannot be used. The rest is then zero.
	Fault error
	// Changes follow on those of the last News or, if Whole, make the state from nothing.
	Changes []Change
	Whole   bool
	// Left is what this controller's earlier run may have left in BGP. It comes with the first Whole.
	Left []ledger.Window

	Members []Member
	Leader  netip.Addr // zero if none
	// Term is set while this controller leads. Each term has its own, which is
	// up to date with Changes and takes no write after one has failed.
	Term Writer
	// Windows, with a Term, is all that BGP may hold from any controller.
	Windows []ledger.Window
}

// Writer is the part of a Store that changes it.
type Writer interface {
	Write(ctx context.Context, change Change) error
}

// Seat is one controller's place among those that share an etcd. It follows the
// state, and stands for election.
type Seat struct {
	cfg    EtcdConfig
	self   Member
	report atomic.Pointer[enrolled]

	// These belong to Enter and Run.
	session *session // nil while out
	lease   clientv3.LeaseID
	highest ledger.Generation
}

// NewSeat returns the seat of the controller id, whose API is at api.
func NewSeat(cfg EtcdConfig, id netip.Addr, api string) *Seat {
	return &Seat{cfg: cfg, self: Member{ID: id, API: api}}
}

// Report tells the other controllers, soon, whether this one could lead and what it has in BGP.
func (s *Seat) Report(ready bool, windows []ledger.Window) {
	m := enrolled{Member: s.self, windows: windows}
	m.Ready = ready
	s.report.Store(&m)
}

// session lasts as long as one lease.
type session struct {
	*Etcd
	lease *concurrency.Session
	// ctx ends with the session, and has the reason as its cause.
	ctx      context.Context
	end      context.CancelCauseFunc
	campaign sync.WaitGroup
	term     Writer
	readyAt  time.Time // when it last was, or began to lead
}

// Write ends the term if it fails, since the leader then does not know what is stored.
func (n *session) Write(ctx context.Context, change Change) error {
	if err := context.Cause(n.ctx); err != nil {
		return err
	}
	err := n.Etcd.Write(ctx, change)
	if err != nil {
		n.end(err)
	}
	return err
}

// Enter makes one attempt to join, and to read the state.
func (s *Seat) Enter(ctx context.Context) News {
	news, err := s.enter(ctx)
	if err != nil {
		s.Leave()
		return News{Fault: err}
	}
	return news
}

func (s *Seat) enter(ctx context.Context) (News, error) {
	client, err := dialEtcd(ctx, s.cfg)
	if err != nil {
		return News{}, err
	}
	n := &session{Etcd: &Etcd{client: client, refusal: client.errorf("%w", ErrFenced)}}
	n.ctx, n.end = context.WithCancelCause(client.Ctx())
	s.session = n
	r, err := client.readRoster(ctx)
	if err != nil {
		return News{}, err
	}
	// Following an etcd that was wiped would withdraw every policy.
	if r.generation < s.highest {
		return News{}, client.errorf("has gone back from generation %d to %d: run `mpte backup` on this controller and restore that, or restart it to accept the loss", s.highest, r.generation)
	}
	before := r.member(s.self.ID)
	if before.Present && before.lease != s.lease {
		return News{}, client.errorf("%w, %s", ErrPresent, s.self.ID)
	}
	if err := s.takeLease(ctx); err != nil {
		return News{}, err
	}
	left, present := ledger.Close(before.windows, r.generation), client.presentKey(s.self.ID)
	me := enrolled{Member: s.self, windows: []ledger.Window{ledger.Window{From: r.generation, To: ledger.Open}.Span(left...)}}
	ok, err := client.enrol(ctx, clientv3.Compare(clientv3.CreateRevision(present), "=", 0), me, clientv3.OpPut(present, "", clientv3.WithLease(s.lease)))
	if err != nil {
		return News{}, err
	} else if !ok {
		return News{}, client.errorf("%w, %s", ErrPresent, s.self.ID)
	}
	news, err := s.poll(ctx)
	news.Left = left
	return news, err
}

// takeLease first gives up the last one, which may still hold our keys.
func (s *Seat) takeLease(ctx context.Context) error {
	client := s.session.client
	ctx, cancel := client.bounded(ctx)
	defer cancel()
	if s.lease != clientv3.NoLease {
		_, _ = client.Revoke(ctx, s.lease) // it has most likely gone; if not, enrolling fails
	}
	granted, err := client.Grant(ctx, int64(s.cfg.Lease/time.Second))
	if err != nil {
		return client.explain(err)
	}
	s.lease = granted.ID
	s.session.lease, err = concurrency.NewSession(client.Client, concurrency.WithLease(s.lease))
	return client.explain(err)
}

// Leave hands over at once, if etcd can be reached. Run does so when it returns.
func (s *Seat) Leave() {
	n := s.session
	if n == nil {
		return
	}
	s.session = nil
	n.end(n.client.errorf("%w", ErrFenced))
	if n.lease != nil {
		ctx, cancel := context.WithTimeout(context.Background(), farewell)
		defer cancel()
		_, _ = n.client.Revoke(ctx, s.lease) // else it runs out
	}
	_ = n.Close() // nothing is left to flush
	n.campaign.Wait()
}

// Run calls tell with each News until ctx ends, and enters again whenever it must.
func (s *Seat) Run(ctx context.Context, tell func(News)) {
	defer s.Leave()
	for ctx.Err() == nil {
		if s.session == nil {
			if tell(s.Enter(ctx)); s.session == nil {
				idle.Sleep(ctx, pollInterval)
				continue
			}
		}
		if err := s.attend(ctx, tell); errors.Is(err, errHandOver) {
			tell(News{})
		} else if ctx.Err() == nil {
			tell(News{Fault: err})
		}
		s.Leave()
	}
}

// attend returns why the session is over.
func (s *Seat) attend(ctx context.Context, tell func(News)) error {
	n := s.session
	n.campaign.Go(func() {
		// Who won is read from the keys, like all else.
		election := concurrency.NewElection(n.lease, s.cfg.Prefix+electionKeys[:len(electionKeys)-1])
		for n.ctx.Err() == nil && election.Campaign(n.ctx, s.self.ID.String()) != nil {
			idle.Sleep(n.ctx, pollInterval)
		}
	})
	prompts := make(chan struct{}, 1)
	n.campaign.Go(func() { n.watch(prompts) })
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for heard := time.Now(); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-n.ctx.Done():
			return context.Cause(n.ctx)
		case <-n.lease.Done():
			return n.client.errorf("%w: the lease ran out", ErrUnreachable)
		case <-prompts:
		case <-ticker.C:
		}
		news, err := s.poll(ctx)
		if err == nil {
			heard = time.Now()
			tell(news)
		} else if !errors.Is(err, ErrUnreachable) || time.Since(heard) >= s.cfg.Lease {
			return err
		}
	}
}

func (n *session) watch(prompts chan<- struct{}) {
	for ; n.ctx.Err() == nil; idle.Sleep(n.ctx, pollInterval) {
		changes := n.client.Watch(n.ctx, n.client.Prefix+nowKeys, clientv3.WithPrefix(), clientv3.WithCreatedNotify())
		for range changes {
			idle.Wake(prompts)
		}
	}
}

// poll passes on nothing that was stored while this controller was absent: closeAbsent relies on that.
func (s *Seat) poll(ctx context.Context) (News, error) {
	n := s.session
	var news News
	var r roster
	var err error
	if n.term != nil {
		r, err = n.client.readRoster(ctx)
	} else {
		var read reading
		if read, err = n.catchUp(ctx); err == nil {
			news.Changes, news.Whole = read.changes, read.whole
			r, err = n.client.rosterIn(read.now)
		}
	}
	if err != nil {
		return News{}, err
	}
	me := r.member(s.self.ID)
	leads := r.leader != nil && clientv3.LeaseID(r.leader.Lease) == s.lease
	if me.lease != s.lease || n.term != nil && !leads {
		return News{}, n.client.errorf("has ended the lease of this controller")
	}
	s.highest = max(s.highest, r.generation)
	for _, m := range r.members {
		news.Members = append(news.Members, m.Member)
		if r.leader != nil && m.lease == clientv3.LeaseID(r.leader.Lease) {
			news.Leader = m.ID
		}
	}
	// Neither write is urgent, and the next poll tries again.
	if next := s.report.Load(); next != nil && (next.Ready != me.Ready || !slices.Equal(next.windows, me.windows)) {
		_, _ = n.client.enrol(ctx, n.client.unchanged(me), *next)
	}
	if !leads {
		return news, nil
	}
	_ = n.client.closeAbsent(ctx, r)
	if n.term == nil {
		n.fence = clientv3.Compare(clientv3.CreateRevision(string(r.leader.Key)), "=", r.leader.CreateRevision)
		n.term, n.readyAt = n, time.Now()
	}
	news.Term, news.Windows = n.term, r.windows()
	return news, s.checkFitToLead(me, r)
}

// checkFitToLead has a leader that has lost BGP make way for a controller that has not.
func (s *Seat) checkFitToLead(me enrolled, r roster) error {
	if me.Ready || !slices.ContainsFunc(r.members, func(m enrolled) bool { return m.Ready }) {
		s.session.readyAt = time.Now()
	} else if time.Since(s.session.readyAt) >= s.cfg.Lease/2 {
		return fmt.Errorf("controller %s: %w", s.self.ID, errHandOver)
	}
	return nil
}
