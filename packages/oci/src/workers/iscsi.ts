import { type AttachmentLink, DroverError } from '@drover/core';
import { runScript } from '@drover/core/toolkit';
import { runPowerShell } from '@drover/winrm';
import type { IscsiTarget } from '../resources/attachments.js';

/** Every boot volume has the same IQN, the worker's own included. Only the address tells them apart. */
export const iscsiLocator = ({ address, port, iqn }: IscsiTarget): string =>
  `iscsi://${address}:${port}/${iqn}`;

function targetIn(locator: string): IscsiTarget {
  const [, address, port, iqn] = /^iscsi:\/\/([\d.]+):(\d+)\/(\w[\w.:-]*)$/.exec(locator) ?? [];
  if (address && iqn) return { address, port: Number(port), iqn };
  throw new DroverError('PLATFORM_FAILED', `OCI gave ${locator}, which is no iSCSI target. Run this again.`);
}

// Exit status 15: there is a session already. 4 and 8: the target does not answer yet.
const logIn = `
command -v iscsiadm >/dev/null || { echo "it has no iscsiadm. Use one of Oracle's images, or add open-iscsi" >&2; exit 1; }
iscsiadm -m node -T "$1" -p "$2" >/dev/null 2>&1 || iscsiadm -m node -T "$1" -p "$2" -o new >&2
iscsiadm -m node -T "$1" -p "$2" --login >&2 || case $? in 15) ;; 4|8) exit 0 ;; *) exit 1 ;; esac
for link in /dev/disk/by-path/"ip-$2-iscsi-$1"-lun-*; do
  case \${link##*-lun-} in *[!0-9]*) ;; *) echo "$link" ;; esac
done`;

// Exit status 21: there is nothing to end or to delete.
const logOut = `
iscsiadm -m node -T "$1" -p "$2" --logout || [ $? = 21 ]
iscsiadm -m node -T "$1" -p "$2" -o delete || [ $? = 21 ]`;

const argumentsOf = ({ iqn, address, port }: IscsiTarget): string[] => [iqn, `${address}:${port}`];

function onlyDisk(disks: string[], locator: string): string | undefined {
  if (disks.length <= 1) return disks[0];
  throw new DroverError(
    'PLATFORM_FAILED',
    `The worker sees several disks at ${locator}, and will not guess. Use another image for it.`,
  );
}

export const linuxIscsi = (timeoutMs: number): AttachmentLink => ({
  async open(shell, locator, { signal }) {
    const args = argumentsOf(targetIn(locator));
    const output = await runScript(shell, logIn, {
      action: "The worker's iSCSI login",
      args,
      signal,
      timeoutMs,
    });
    return onlyDisk(output.split('\n').filter(Boolean), locator);
  },
  async close(shell, locator) {
    await runScript(shell, logOut, {
      action: "The worker's iSCSI logout",
      args: argumentsOf(targetIn(locator)),
      timeoutMs,
    });
  },
});

const findSession = `function Session {
  Get-IscsiConnection -ErrorAction SilentlyContinue | Where-Object { $_.TargetAddress -eq $In.address } |
    Get-IscsiSession | Where-Object { $_.TargetNodeAddress -eq $In.iqn }
}`;

// Windows refuses a second session with one IQN unless it is called multipath.
const connect = `${findSession}
Start-Service msiscsi
if (-not (Session)) {
  $portal = @{ TargetPortalAddress = $In.address; TargetPortalPortNumber = $In.port }
  New-IscsiTargetPortal @portal | Out-Null
  Connect-IscsiTarget @portal -NodeAddress $In.iqn -IsMultipathEnabled $true | Out-Null
}
Update-HostStorageCache
Session | Get-Disk -ErrorAction SilentlyContinue | ForEach-Object { "$($_.Number)" }`;

const disconnect = `${findSession}
Session | ForEach-Object {
  Disconnect-IscsiTarget -NodeAddress $In.iqn -SessionIdentifier $_.SessionIdentifier -Confirm:$false
}`;

export const windowsIscsi = (timeoutMs: number): AttachmentLink => ({
  async open(shell, locator, { signal }) {
    const call = { action: "The worker's iSCSI login", input: targetIn(locator), signal, timeoutMs };
    return onlyDisk((await runPowerShell(shell, connect, call)).map(String), locator);
  },
  async close(shell, locator) {
    await runPowerShell(shell, disconnect, {
      action: "The worker's iSCSI logout",
      input: targetIn(locator),
      timeoutMs,
    });
  },
});
