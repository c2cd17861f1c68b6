// Manual prints the commands of a page of the manual as a bash script. Its tests run every page.
//
// A page's sh blocks are run in order, in one shell. These lines may stand before a block:
//
//	<!-- file: NAME -->       the block, in any language, is written to NAME instead
//	<!-- not run: REASON -->  the block is only checked: its mpte commands must parse
//	<!-- lab -->              the lab of appendix A is started here, unseen
package main

import (
	"flag"
	"fmt"
	"os"
)

func main() {
	all := flag.Bool("all", false, "run the blocks that are marked as not run, too")
	flag.Parse()
	text, err := os.ReadFile(flag.Arg(0))
	var p *page
	if err == nil {
		p, err = parsePage(flag.Arg(0), string(text), *all)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "manual:", err)
		os.Exit(1)
	}
	fmt.Print(p.script.String())
}
