# The vSphere simulator from Debian's govmomi source package, at https://127.0.0.1:8989/sdk (lab/lab).
# Debian ships the simulator library without the vcsim command, hence the small main below.
. "$(dirname "${BASH_SOURCE[0]}")/box.sh"
BIN=$LAB_CACHE/vcsim/vcsim

lab_install() {
  [ ! -x "$BIN" ] || return 0
  need_debs golang-go golang-github-vmware-govmomi-dev
  mkdir -p "${BIN%/*}"
  cat >"$BIN.go" <<'EOF'
package main

import (
	"crypto/tls"
	"log"
	"net/url"

	"github.com/vmware/govmomi/simulator"
	_ "github.com/vmware/govmomi/vapi/simulator"
)

func main() {
	model := simulator.VPX()
	if err := model.Create(); err != nil {
		log.Fatal(err)
	}
	cert, err := tls.LoadX509KeyPair("server.crt", "server.key")
	if err != nil {
		log.Fatal(err)
	}
	model.Service.TLS = &tls.Config{Certificates: []tls.Certificate{cert}}
	model.Service.Listen = &url.URL{Host: "127.0.0.1:8989", User: url.UserPassword("lab", "lab")}
	model.Service.RegisterEndpoints = true
	model.Service.NewServer()
	select {}
}
EOF
  GO111MODULE=off GOPROXY=off GOFLAGS= CGO_ENABLED=0 GOPATH=/usr/share/gocode GOCACHE=$LAB_CACHE/vcsim/gocache \
    nice /usr/bin/go build -o "$BIN" "$BIN.go"
}

lab_start() {
  [ -f server.crt ] || openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365 \
    -subj /CN=vcsim -addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.crt 2>/dev/null
  rm -rf datastores; mkdir datastores   # the inventory is in memory, so every start is a fresh one
  printf '%s\n' VSPHERE_URL=https://127.0.0.1:8989/sdk VSPHERE_USER=lab VSPHERE_PASSWORD=lab "VSPHERE_CA=$DIR/server.crt" >env
  TMPDIR=$DIR/datastores spawn vcsim "$BIN"
  wait_for 30 vcsim port_open 8989
}

lab_main "$@"
