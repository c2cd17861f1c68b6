package guard

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"connectrpc.com/connect"
)

// Role is what a caller may do, or what a path needs.
type Role string

// Each role includes those before it.
const (
	Anyone    Role = "anyone"
	ReadOnly  Role = "read-only"
	ReadWrite Role = "read-write"
)

func (r Role) allows(need Role) bool {
	return need == Anyone || r == ReadWrite || r == ReadOnly && need == ReadOnly
}

const (
	// localName is the caller on a port that has no users.
	localName     = "local"
	maxNameLength = 128

	// A client that acts for someone else says so in these. They can only lower its role.
	forHeader  = "Mpte-For"
	roleHeader = "Mpte-Role"
)

// Caller is who made a request.
type Caller struct {
	Name string `json:"name"`
	Role Role   `json:"role"`
	// For is whom the caller claims to act for, as a controller does when it forwards a call.
	For string `json:"for,omitempty"`
}

// String always includes the name that was proved.
func (c Caller) String() string {
	if c.For != "" {
		return c.For + " via " + c.Name
	}
	return c.Name
}

type callerKey struct{}

// WithCaller makes ctx that of a request by c. A Client that is given it acts for c.
func WithCaller(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// CallerOf returns who made ctx's request, or the zero Caller.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}

// Require returns a *connect.Error unless ctx's caller has the role.
func Require(ctx context.Context, need Role) error {
	switch c := CallerOf(ctx); {
	case c.Role.allows(need):
		return nil
	case c.Name == "":
		return connect.NewError(connect.CodeUnauthenticated, errors.New("a valid token or client certificate is needed"))
	default:
		return connect.NewError(connect.CodePermissionDenied, fmt.Errorf("%s is %s, and this call needs %s", c, c.Role, need))
	}
}

// identify returns the zero Caller for a stranger. A token, even a wrong one, overrides a certificate.
func (p *policy) identify(r *http.Request) (c Caller) {
	switch scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); {
	case !p.hasUsers():
		c = Caller{Name: localName, Role: ReadWrite}
	case strings.EqualFold(scheme, "Bearer"):
		// The time that this takes depends on a digest, which says nothing of any token.
		c = p.tokens[sha256.Sum256([]byte(strings.TrimSpace(token)))]
	case r.TLS != nil && len(r.TLS.VerifiedChains) > 0:
		c = p.holder(r.TLS.VerifiedChains[0][0])
	}
	if c.Name == "" {
		return c
	}
	claimed, _ := url.PathUnescape(r.Header.Get(forHeader)) // a malformed claim is none
	c.For = printable(claimed)
	if role := r.Header.Get(roleHeader); role != "" && Role(role) != ReadWrite {
		c.Role = ReadOnly
	}
	return c
}

func (p *policy) holder(cert *x509.Certificate) Caller {
	names := slices.Concat([]string{cert.Subject.CommonName}, cert.DNSNames, cert.EmailAddresses)
	for _, uri := range cert.URIs {
		names = append(names, uri.String())
	}
	for _, name := range names {
		if c, ok := p.certificates[name]; ok {
			return c
		}
	}
	return Caller{}
}

// printable keeps the end of a long name, since in a chain of callers that is the one that was proved.
func printable(name string) string {
	runes := slices.DeleteFunc([]rune(name), func(r rune) bool { return !unicode.IsPrint(r) })
	return string(runes[max(0, len(runes)-maxNameLength):])
}
