// Package mptev1 holds the messages of the controller's API and of its stored
// state. Package mptev1connect has the client and the handler.
//
// Addresses, and choices such as a metric or a state, are strings spelt as in
// the tunnels file. An empty string means none, or the default.
package mptev1
