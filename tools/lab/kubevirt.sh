# A real kube-apiserver 1.20 on etcd, at https://127.0.0.1:6443. No kubelet and no controllers.
# Debian ships only kubectl as a binary, but its "kubernetes" SOURCE package is the whole vendored tree.
. "$(dirname "${BASH_SOURCE[0]}")/box.sh"
BIN=$LAB_CACHE/kube/kube-apiserver

lab_install() {
  need_debs etcd-server curl
  [ ! -x "$BIN" ] || return 0
  need_debs golang-go golang-github-modern-go-reflect2-dev
  local w=$LAB_CACHE/kube/build
  rm -rf "$w"; mkdir -p "$w"/{lists/partial,parts,src/k8s.io/kubernetes}
  (
    cd "$w"
    # The machine's own Debian sources, read as deb-src into private lists; /etc/apt stays as it is.
    sed 's/^Types: deb$/Types: deb-src/' /etc/apt/sources.list.d/debian.sources >parts/src.sources
    local apt=(apt-get -qq -o Dir::Etc::SourceList=/dev/null -o "Dir::Etc::SourceParts=$w/parts"
      -o "Dir::State::Lists=$w/lists" -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache=)
    "${apt[@]}" update
    "${apt[@]}" source --download-only kubernetes
    tar xf kubernetes_*.orig.tar.gz -C src/k8s.io/kubernetes --strip-components 1
    cd src/k8s.io/kubernetes
    # The vendored reflect2 crashed iterating a map under Go 1.19; Debian's copy has code for Go 1.18 and later.
    rm -r vendor/github.com/modern-go/reflect2
    cp -rL /usr/share/gocode/src/github.com/modern-go/reflect2 vendor/github.com/modern-go/
    export GOPATH=$w GO111MODULE=off GOPROXY=off GOFLAGS= CGO_ENABLED=0 GOCACHE=$LAB_CACHE/kube/gocache PATH=/usr/bin:/bin
    # The tarball lacks one generated file: the OpenAPI definitions of the built-in types.
    nice go build -o "$w/openapi-gen" ./vendor/k8s.io/kube-openapi/cmd/openapi-gen
    local inputs
    inputs=$(grep -rl --include='*.go' '^// *+k8s:openapi-gen=true' staging/src/k8s.io/{api,apimachinery,apiextensions-apiserver,kube-aggregator} |
      xargs dirname | sort -u | sed 's|^staging/src|k8s.io/kubernetes/vendor|' | paste -sd,)
    nice "$w/openapi-gen" -i "$inputs" -p k8s.io/kubernetes/pkg/generated/openapi -O zz_generated.openapi \
      -h hack/boilerplate/boilerplate.generatego.txt -r "$w/api-rules.txt" 2>"$w/openapi-gen.log"
    local v=k8s.io/kubernetes/vendor/k8s.io/component-base/version
    nice go build -tags providerless -o "$BIN" \
      -ldflags "-s -w -X $v.gitVersion=v1.20.2 -X $v.gitMajor=1 -X $v.gitMinor=20" ./cmd/kube-apiserver
  )
  rm -rf "$w"
}

api() { curl -sS --cacert "$DIR/server.crt" -H 'Authorization: Bearer lab-admin' "https://127.0.0.1:6443$1" "${@:2}"; }

lab_start() {
  if [ ! -f server.crt ]; then
    openssl genrsa -out accounts.key 2048
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 365 \
      -subj /CN=kube -addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.crt
  fi 2>/dev/null
  printf '%s\n' lab-admin,admin,1,system:masters lab-user,user,2 lab-guest,guest,3 >tokens.csv
  cat >kubeconfig <<EOF
apiVersion: v1
kind: Config
current-context: lab
contexts: [{name: lab, context: {cluster: lab, user: admin}}]
clusters: [{name: lab, cluster: {server: "https://127.0.0.1:6443", certificate-authority: "$DIR/server.crt"}}]
users: [{name: admin, user: {token: lab-admin}}]
EOF
  printf '%s\n' "KUBECONFIG=$DIR/kubeconfig" "NODE_EXTRA_CA_CERTS=$DIR/server.crt" >env
  spawn etcd etcd --data-dir etcd --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379 \
    --listen-peer-urls http://127.0.0.1:2380
  wait_for 30 etcd port_open 2379
  spawn apiserver "$BIN" --etcd-servers http://127.0.0.1:2379 --bind-address 127.0.0.1 --advertise-address 127.0.0.1 \
    --secure-port 6443 --tls-cert-file server.crt --tls-private-key-file server.key --endpoint-reconciler-type none \
    --token-auth-file tokens.csv --authorization-mode RBAC --service-cluster-ip-range 192.0.2.0/24 \
    --service-account-issuer https://127.0.0.1:6443 --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
    --disable-admission-plugins ServiceAccount,StorageObjectInUseProtection   # both wait for controllers
  wait_for 90 apiserver api /readyz -f
}

lab_main "$@"
