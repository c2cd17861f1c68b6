// Package interop tests MPTE against programs that others wrote, and its roles
// as processes. `make test-interop` installs ExaBGP and runs them. They build
// GoBGP's commands, unless MPTE_GOBGP names a folder that has v4/gobgpd,
// v4/gobgp and v3/gobgpd.
package interop
