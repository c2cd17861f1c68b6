// Command embed-v4 is a program with a GoBGP v4 server of its own, to which it adds an MPTE controller.
//
//	go run ./examples/embed-v4 examples/gobgpd.toml
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"os"
	"os/signal"

	"github.com/osrg/gobgp/v4/pkg/config"
	gobgp "github.com/osrg/gobgp/v4/pkg/server"

	"github.com/mpte-sr/gobgp-mpte/plugin"
	"github.com/mpte-sr/gobgp-mpte/server"
)

func main() {
	api := flag.String("api", "127.0.0.1:8479", "where to serve the MPTE API")
	network := flag.String("network", "", "a network file, for what BGP-LS lacks")
	flag.Parse()
	if err := run(flag.Arg(0), *api, *network); err != nil {
		log.Fatal(err)
	}
}

func run(gobgpdFile, api, network string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	file, err := config.ReadConfigFile(gobgpdFile, "toml")
	if err != nil {
		return err
	}
	host := gobgp.NewBgpServer()
	go host.Serve()
	defer host.Stop()
	if _, err := config.InitialConfig(ctx, host, file, false); err != nil {
		return err
	}
	return runMPTE(ctx, host, api, network)
}

// runMPTE is all that a host has to add.
func runMPTE(ctx context.Context, host *gobgp.BgpServer, api, network string) error {
	speaker, err := plugin.Attach(host)
	if err != nil {
		return err
	}
	c := server.DefaultControllerConfig()
	c.Speaker, c.API, c.Network, c.State = speaker, api, network, server.MemoryState
	controller, err := server.NewController(c, nil)
	if err == nil {
		err = controller.Run(ctx)
	}
	return errors.Join(err, speaker.Detach())
}
