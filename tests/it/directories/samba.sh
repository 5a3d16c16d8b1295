#!/usr/bin/env bash
# Samba as a domain controller, in the current directory. It needs root.
# Its ports are fixed, so it runs in a network of its own, and two spare ports lead there.
set -euo pipefail

provision() {
    mkdir etc
    : >etc/smb.conf
    samba-tool domain provision --targetdir="$PWD" --realm=AD.EXAMPLE.TEST --domain=CORP --host-name=dc --host-ip=127.0.0.1 \
        --server-role=dc --dns-backend=NONE --option='interfaces=lo' --option='bind interfaces only=yes' \
        --option="pid directory=$PWD" --option="log file=$PWD/log" --option="ncalrpc dir=$PWD/ncalrpc" \
        --option="tls keyfile=$PWD/server.key" --option="tls certfile=$PWD/server.pem" --option="tls cafile=$PWD/ca.pem"
}

inside() {
    ip link set lo up
    local -i port
    for port in 636 389; do
        socat "UNIX-LISTEN:$port.socket,fork,unlink-early" "TCP:127.0.0.1:$port,nodelay" &
    done
    # It stops at the end of its input.
    sleep infinity | samba -i -M single -s etc/smb.conf --no-process-group --option='server services=ldap' --option='old password allowed period=0'
}

serve() {
    local -i tls_port=$1 plain_port=$2
    socat "TCP-LISTEN:$tls_port,bind=127.0.0.1,fork,reuseaddr,nodelay" UNIX:636.socket &
    socat "TCP-LISTEN:$plain_port,bind=127.0.0.1,fork,reuseaddr,nodelay" UNIX:389.socket &
    unshare -n bash "$0" inside
}

"$@"
