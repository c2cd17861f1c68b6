package plugin

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/sirupsen/logrus"
)

// logSink receives GoBGP's log, which is also the only place where GoBGP tells
// of some failures.
type logSink struct {
	log      logrus.FieldLogger
	failures *failures
	muted    atomic.Bool
	// md5Failed is set when a listener refuses a key. GoBGP would go on, and
	// accept the neighbour without one.
	md5Failed atomic.Bool
}

// logHandler is a slog.Handler that writes to a logSink.
type logHandler struct {
	*logSink
	attrs []slog.Attr
}

// Enabled refuses GoBGP's debug level, where it prints whole neighbour
// configurations, passwords included.
func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo && !h.muted.Load()
}

func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.logSink, slices.Concat(h.attrs, attrs)}
}

func (h logHandler) WithGroup(string) slog.Handler { return h }

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	fields := logrus.Fields{}
	add := func(a slog.Attr) bool {
		fields[strings.ToLower(a.Key)] = a.Value.Resolve().String()
		return true
	}
	for _, a := range h.attrs {
		add(a)
	}
	r.Attrs(add)
	delete(fields, "topic")
	if peer, err := netip.ParseAddr(fmt.Sprint(fields["key"])); err == nil {
		if isPlaceholder(peer) {
			return nil
		}
		fields["peer"] = fields["key"]
		delete(fields, "key")
		if cause := causeIn(r, fields); cause != "" {
			h.failures.logged(peer.Unmap(), cause, r.Time)
		}
	}
	if r.Message == "failed to set md5" {
		h.md5Failed.Store(true)
	}
	switch entry := h.log.WithFields(fields); {
	case r.Level >= slog.LevelError:
		entry.Error(r.Message)
	case r.Level >= slog.LevelWarn && r.Message != "restart flag is not set" && r.Message != "Closed an accepted connection":
		entry.Warn(r.Message)
	case r.Message == "Peer Up", r.Message == "Peer Down", strings.HasSuffix(r.Message, " notification"), strings.HasSuffix(r.Message, "timer expired") && r.Message != "deferral timer expired":
		entry.Info(r.Message)
	default:
		entry.Debug(r.Message)
	}
	return nil
}

// causeIn returns why a session fails, if the record says.
func causeIn(r slog.Record, fields logrus.Fields) string {
	switch {
	case strings.HasPrefix(r.Message, "Session will be reset"):
		return fmt.Sprintf("GoBGP reset the session on a message that it cannot read: %v", fields["error"])
	case r.Message == "Peer Down":
		return plainReason(fmt.Sprint(fields["reason"]))
	case r.Message == "sent notification", r.Message == "received notification":
		var code, subcode uint8
		if _, err := fmt.Sscan(fmt.Sprint(fields["code"], " ", fields["subcode"]), &code, &subcode); err != nil {
			return r.Message
		}
		if code == bgp.BGP_ERROR_CEASE && subcode == bgp.BGP_ERROR_SUB_CONNECTION_COLLISION_RESOLUTION {
			return ""
		}
		return fmt.Sprintf("%s: %s", r.Message, bgp.NewNotificationErrorCode(code, subcode))
	default:
		return ""
	}
}
