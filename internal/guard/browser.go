package guard

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// checkBrowser refuses what a page of another origin could have made a browser send.
func (p *policy) checkBrowser(r *http.Request) error {
	// A name that its owner points at loopback is the same origin as his page. With TLS our certificate gives that away.
	if host := hostname(r.Host); p.tls == nil && !isLoopback(host) && !slices.Contains(p.hosts, host) {
		return fmt.Errorf("this port does not answer to the name %q: use localhost, or add the name to hosts under access", printable(host))
	}
	if origin := r.Header.Get("Origin"); origin != "" && !p.isOwn(origin, r.Host) {
		return fmt.Errorf("a page from %q may not use this port", printable(origin))
	}
	// Images and scripts are fetched with no Origin. Following a link is harmless.
	site, followsLink := r.Header.Get("Sec-Fetch-Site"), r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	if site != "" && site != "same-origin" && site != "none" && !followsLink {
		return fmt.Errorf("a page of another origin (%q) may not use this port", printable(site))
	}
	return nil
}

func (p *policy) isOwn(origin, host string) bool {
	u, err := url.Parse(origin)
	if err != nil || u.Host == "" || p.tls != nil && u.Scheme != "https" {
		return false
	}
	return strings.EqualFold(u.Host, host) || u.Scheme == "https" && slices.Contains(p.hosts, strings.ToLower(u.Host))
}
