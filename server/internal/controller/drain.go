package controller

import (
	"context"
	"fmt"
	"slices"

	"github.com/mpte-sr/gobgp-mpte/mpte"
)

// SetDrained drains or undrains a link or node, and returns it with all that is then drained.
func (c *Controller) SetDrained(ctx context.Context, name string, drain bool) (mpte.Element, []mpte.Element, error) {
	verb := "undrain"
	if drain {
		if err := c.awaitTopology(ctx); err != nil {
			return mpte.Element{}, nil, err
		}
		verb = "drain"
	}
	var element mpte.Element
	var drained []mpte.Element
	err := c.change(ctx, func() (err error) {
		if element, err = c.resolve(name); err != nil {
			return err
		}
		if drain {
			c.machine.Drain(element)
		} else {
			c.machine.Undrain(element)
		}
		drained = c.machine.Drained()
		return nil
	}, func() string { return fmt.Sprint(verb, " ", element) })
	if err != nil {
		return mpte.Element{}, nil, err
	}
	c.journal.announce(Changes{Topology: true})
	return element, drained, nil
}

// resolve also finds what has left the topology, so that it can be drained while it is mended.
func (c *Controller) resolve(name string) (mpte.Element, error) {
	named := []mpte.Element{{Link: mpte.LinkName(name)}, {Node: mpte.NodeID(name)}}
	for _, e := range named {
		if slices.Contains(c.machine.Drained(), e) {
			return e, nil
		}
	}
	if c.view.trusted == nil {
		return mpte.Element{}, c.noTopology()
	}
	element, err := c.view.trusted.ResolveElement(name)
	for _, e := range named {
		if err != nil && c.view.departed[e] {
			return e, nil
		}
	}
	return element, err
}
