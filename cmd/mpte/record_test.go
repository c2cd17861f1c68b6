package main

import "testing"

func TestAPeerMayLeaveOutThePort(t *testing.T) {
	for peer, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:179", "192.0.2.1:1790": "192.0.2.1:1790",
		"2001:db8::1": "[2001:db8::1]:179", "[2001:db8::1]": "[2001:db8::1]:179", "[2001:db8::1]:1790": "[2001:db8::1]:1790",
	} {
		if got := withBGPPort(peer); got != want {
			t.Errorf("%s is dialled as %s, want %s", peer, got, want)
		}
	}
}
