package server

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mpte-sr/gobgp-mpte/internal/yamlfile"
	"github.com/mpte-sr/gobgp-mpte/mpte"
	"github.com/mpte-sr/gobgp-mpte/nlri"
)

// BGPConfig is the part of a configuration that all three roles share.
// A field left zero takes its default.
type BGPConfig struct {
	// ASN and RouterID, an IPv4 address, are required unless Gobgpd is given.
	ASN      mpte.ASN   `yaml:"asn"`
	RouterID netip.Addr `yaml:"router-id"`
	// Listen is ADDRESS:PORT, or empty to accept no connection. Port 0 picks a free one.
	Listen    string     `yaml:"listen"`
	Neighbors []Neighbor `yaml:"neighbors,alias=neighbours"`
	// HoldTime defaults to 90 s.
	HoldTime        time.Duration   `yaml:"hold-time"`
	GracefulRestart GracefulRestart `yaml:"graceful-restart"`
	// Gobgpd names a gobgpd configuration file, which a controller takes in
	// place of ASN, RouterID, Listen, Neighbors and HoldTime.
	Gobgpd string `yaml:"gobgpd"`
	// GobgpAPI serves GoBGP's gRPC API from a controller, for the gobgp command.
	GobgpAPI GobgpAPI `yaml:"gobgp-api"`

	Position yamlfile.At
}

// Neighbor is one BGP peer, or with Range any that connects from there.
type Neighbor struct {
	Address netip.Addr   `yaml:"address"`
	Range   netip.Prefix `yaml:"range"`
	Port    uint16       `yaml:"port"`
	// ASN is ours unless given.
	ASN          mpte.ASN   `yaml:"asn"`
	LocalAddress netip.Addr `yaml:"local-address"`
	Passive      bool       `yaml:"passive"`
	// The TCP MD5 key is given in at most one of three ways.
	Password     string `yaml:"password"`
	PasswordFile string `yaml:"password-file"`
	PasswordEnv  string `yaml:"password-env"`
	// TTLSecurity is the most hops away that the peer may be (RFC 5082).
	TTLSecurity uint8 `yaml:"ttl-security"`
	// Multihop is the TTL towards an eBGP peer.
	Multihop uint8 `yaml:"multihop"`
	// Families takes GoBGP's names; the default is all that the role uses.
	Families []string `yaml:"families"`
	// Reports lets state reports go to this neighbour. They break older reflectors.
	Reports bool `yaml:"reports"`

	At yamlfile.At
}

// GracefulRestart says how long neighbours keep our routes while we are down.
// The default times are 2 min, 24 h and 15 s.
type GracefulRestart struct {
	Disabled    bool          `yaml:"disabled"`
	RestartTime time.Duration `yaml:"restart-time"`
	// LongLivedTime is how much longer SR Policies are kept; 0s turns that off.
	LongLivedTime *time.Duration `yaml:"long-lived-time"`
	// DeferralTime bounds how long a restarted reflector waits for missing neighbours.
	DeferralTime time.Duration `yaml:"deferral-time"`

	At yamlfile.At
}

// GobgpAPI is where GoBGP's gRPC API is served. It can change any route and
// shows passwords, so an address off this host needs all three TLS files.
type GobgpAPI struct {
	// Listen is ADDRESS:PORT or unix://PATH.
	Listen   string `yaml:"listen"`
	Cert     string `yaml:"cert"`
	Key      string `yaml:"key"`
	ClientCA string `yaml:"client-ca"`

	At yamlfile.At
}

// The defaults, and the limits of the fields that carry them.
const (
	defaultBGPHoldTime   = 90 * time.Second
	defaultRestartTime   = 120 * time.Second
	defaultLongLivedTime = 24 * time.Hour
	defaultDeferralTime  = 15 * time.Second

	minBGPHoldTime   = 3 * time.Second
	maxBGPHoldTime   = (1<<16 - 1) * time.Second
	maxRestartTime   = (1<<12 - 1) * time.Second
	maxLongLivedTime = (1<<24 - 1) * time.Second
	maxMD5Key        = 80
	transitionalASN  = 23456
)

var (
	familyNames = []string{"ipv4-srpolicy", "ipv6-srpolicy", "ls", "rtc", "ipv4-unicast", "ipv6-unicast"}
	allFamilies = []nlri.Family{nlri.SRPolicy4, nlri.SRPolicy6, nlri.LinkState, nlri.RouteTarget, nlri.IPv4Unicast, nlri.IPv6Unicast}
)

// resolvePaths makes file names relative to the folder of the configuration file.
func (c *BGPConfig) resolvePaths(dir string) {
	paths := []*string{&c.Gobgpd, &c.GobgpAPI.Cert, &c.GobgpAPI.Key, &c.GobgpAPI.ClientCA}
	for i := range c.Neighbors {
		paths = append(paths, &c.Neighbors[i].PasswordFile)
	}
	yamlfile.ResolvePaths(dir, paths...)
}

// validateBGP returns the first fault in c, with its place in the file.
func (c BGPConfig) validateBGP() error {
	if err := c.GracefulRestart.validate(); err != nil {
		return err
	}
	if err := c.GobgpAPI.validate(); err != nil {
		return err
	}
	at := c.Position
	switch {
	case c.Gobgpd != "" && (c.ASN != 0 || c.RouterID.IsValid() || c.Listen != "" || len(c.Neighbors) > 0 || c.HoldTime != 0):
		return at.Errorf("gobgpd", "that file sets up BGP: remove asn, router-id, listen, neighbors and hold-time from this one")
	case c.Gobgpd != "":
		return nil
	case c.ASN == 0 || c.ASN == transitionalASN:
		return at.Errorf("asn", "give this speaker's AS number; 0 and %d are reserved", transitionalASN)
	case !c.RouterID.Is4() || c.RouterID.IsUnspecified():
		return at.Errorf("router-id", "give the BGP identifier, an IPv4 address such as 192.0.2.1")
	case c.Listen != "" && !isListenAddress(c.Listen):
		return at.Errorf("listen", "%q is not ADDRESS:PORT, such as 0.0.0.0:179 or [::1]:1790", c.Listen)
	case c.HoldTime != 0 && (c.HoldTime < minBGPHoldTime || c.HoldTime > maxBGPHoldTime):
		return at.Errorf("hold-time", "must be from %s to %s", minBGPHoldTime, maxBGPHoldTime)
	}
	seen := map[string]bool{}
	for _, n := range c.Neighbors {
		if err := n.validate(c); err != nil {
			return err
		}
		if seen[n.String()] {
			return n.At.Errorf("address", "neighbour %s is listed twice; BGP has one session for each address", n)
		}
		seen[n.String()] = true
	}
	return nil
}

func isListenAddress(s string) bool {
	host, port, err := net.SplitHostPort(s)
	_, hostErr := netip.ParseAddr(host)
	_, portErr := strconv.ParseUint(port, 10, 16)
	return err == nil && portErr == nil && (hostErr == nil || host == "" || host == "localhost")
}

// String names the neighbour, and keeps its password out of anything that prints it.
func (n Neighbor) String() string {
	if n.Range.IsValid() {
		return n.Range.Masked().String()
	}
	return n.Address.Unmap().String()
}

func (n Neighbor) validate(c BGPConfig) error {
	address := n.Address.Unmap()
	if n.Range.IsValid() {
		address = n.Range.Addr()
	}
	switch {
	case n.Address.IsValid() == n.Range.IsValid():
		return n.At.Errorf("address", "a neighbour needs either an address or a range")
	case n.Address.IsUnspecified() || n.Address.IsMulticast():
		return n.At.Errorf("address", "%s is not a neighbour's address; to accept many, give a range", n)
	case (n.Passive || n.Range.IsValid()) && c.Listen == "":
		return n.At.Errorf("passive", "neighbour %s has to connect to us, so listen must be set", n)
	case n.LocalAddress.IsValid() && n.LocalAddress.Unmap().Is4() != address.Is4():
		return n.At.Errorf("local-address", "%s and neighbour %s are of different IP versions", n.LocalAddress, n)
	case n.ASN == transitionalASN:
		return n.At.Errorf("asn", "%d is reserved: give the 4-byte AS number of neighbour %s", transitionalASN, n)
	case n.Multihop > 0 && n.TTLSecurity > 0:
		return n.At.Errorf("multihop", "ttl-security already says how far away neighbour %s is: remove one of them", n)
	case n.Families != nil && len(n.Families) == 0:
		return n.At.Errorf("families", "neighbour %s would carry nothing; leave the key out to offer every family", n)
	}
	for i, name := range n.Families {
		if !slices.Contains(familyNames, name) {
			return n.At.Errorf("families", "unknown family %q; choose from %s", name, strings.Join(familyNames, ", "))
		}
		if slices.Contains(n.Families[:i], name) {
			return n.At.Errorf("families", "%s is listed twice", name)
		}
	}
	_, err := n.password()
	return err
}

func (n Neighbor) password() (string, error) {
	key, password := "password", n.Password
	switch {
	case n.Password != "" && n.PasswordFile+n.PasswordEnv != "", n.PasswordFile != "" && n.PasswordEnv != "":
		return "", n.At.Errorf(key, "give neighbour %s only one of password, password-file and password-env", n)
	case n.PasswordFile != "":
		text, err := readPassword(n.PasswordFile)
		if err != nil {
			return "", n.At.Errorf("password-file", "neighbour %s: %v", n, err)
		}
		key, password = "password-file", text
	case n.PasswordEnv != "":
		key, password = "password-env", os.Getenv(n.PasswordEnv)
	case password == "":
		return "", nil
	}
	if password == "" || len(password) > maxMD5Key {
		return "", n.At.Errorf(key, "the password of neighbour %s must be set, and have at most %d bytes", n, maxMD5Key)
	}
	return password, nil
}

func (g GracefulRestart) validate() error {
	switch {
	case g.RestartTime < 0 || g.RestartTime > maxRestartTime:
		return g.At.Errorf("restart-time", "must be from 1s to %s; for longer, use long-lived-time", maxRestartTime)
	case g.LongLivedTime != nil && (*g.LongLivedTime < 0 || *g.LongLivedTime > maxLongLivedTime):
		return g.At.Errorf("long-lived-time", "must be from 0s to %s", maxLongLivedTime)
	case g.DeferralTime < 0 || g.DeferralTime > maxRestartTime:
		return g.At.Errorf("deferral-time", "must be from 1s to %s", maxRestartTime)
	}
	return nil
}

func (a GobgpAPI) validate() error {
	secured := a.Cert != "" && a.Key != "" && a.ClientCA != ""
	if !secured && a.Cert+a.Key+a.ClientCA != "" {
		return a.At.Errorf("cert", "TLS needs all of cert, key and client-ca")
	}
	if a.Listen == "" || strings.HasPrefix(a.Listen, "unix://") && !strings.Contains(a.Listen, ",") {
		return nil
	}
	address, err := netip.ParseAddrPort(a.Listen)
	switch {
	case err != nil || address.Port() == 0:
		return a.At.Errorf("listen", "%q is neither ADDRESS:PORT, such as 127.0.0.1:50051, nor unix://PATH", a.Listen)
	case !address.Addr().IsLoopback() && !secured:
		return a.At.Errorf("listen", "anyone who reaches %s could change our routes: use a loopback address, or set cert, key and client-ca", a.Listen)
	}
	return nil
}
