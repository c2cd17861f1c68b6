// Package examples gives the binary the example files that it needs.
package examples

import _ "embed"

// AppendixA is the network file of the draft's appendix A.
//
//go:embed appendix-a.network.yaml
var AppendixA string
