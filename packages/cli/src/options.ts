import { Option } from 'commander';
import {
  bytesPerSecond,
  collect,
  collectLimit,
  collectPair,
  futureTime,
  milliseconds,
  ports,
  positiveInteger,
  size,
} from './flag-values.js';

/** Every flag. Commander keeps state in an option, so each command makes its own. */
export const options = {
  vm: () =>
    new Option('--vm <name>', 'a machine, by name or id; repeat it for several (default: all)').argParser(
      collect,
    ),
  yes: () => new Option('-y, --yes', 'do not ask first, as is otherwise done on a terminal'),
  query: () =>
    new Option('-q, --query <query>', 'only the machines that fit, such as "where memoryMB >= 4096"'),
  output: () =>
    new Option('-o, --output <format>', 'print the machines as a list for a plan').choices(['planvms']),
  state: () =>
    new Option(
      '--state <place>',
      'a folder or postgres://… (default: .drover/state in a target folder, else here)',
    ),
  format: () =>
    new Option('--format <format>', 'the format of an image whose name does not say it').choices([
      'raw',
      'vmdk',
      'qcow2',
      'vhd',
      'vhdx',
      'vdi',
    ]),
  sourceOption: () =>
    new Option('--source-option <key=value>', 'an option of the source; see "drover schema"').argParser(
      collectPair,
    ),
  targetOption: () =>
    new Option('--target-option <key=value>', 'an option of the target, such as set_dhcp=true').argParser(
      collectPair,
    ),
  bandwidth: () =>
    new Option('--bandwidth <rate>', 'limit the transfer, in bytes per second, such as 20M').argParser(
      bytesPerSecond,
    ),
  parallelDisks: () =>
    new Option('--parallel-disks <count>', 'disks to work on at once (default: 4)').argParser(
      positiveInteger,
    ),
  excludeDisk: () =>
    new Option('--exclude-disk <id>', 'leave this disk out; repeat it for several').argParser(collect),
  keep: () =>
    new Option(
      '--keep-restore-points <count>',
      'restore points to keep from now on (default: as last set, or else 2)',
    ).argParser(positiveInteger),
  name: () => new Option('--name <name>', "the new machine's name (default: the source's)"),
  noMorph: () => new Option('--no-morph', 'copy the guest as it is, without adapting it'),
  rootDisk: () => new Option('--root-disk <device>', 'which of several systems to adapt, such as /dev/sdb2'),
  passphraseFile: () =>
    new Option('--passphrase-file <file>', 'LUKS passphrases or BitLocker keys, one on each line').argParser(
      collect,
    ),
  clevis: () => new Option('--clevis', 'unlock LUKS by its Clevis binding'),
  script: () =>
    new Option('--script <file>', 'run this inside a Linux guest while adapting it').argParser(collect),
  firstBootScript: () =>
    new Option(
      '--first-boot-script <file>',
      'run this when the guest first boots; a .ps1 is for Windows',
    ).argParser(collect),
  inspectGuest: () =>
    new Option('--inspect-guest', 'also rehearse adapting the guest, on a clone of its replica'),
  start: () => new Option('--start', 'power the machine on (the default, except for a folder)'),
  noStart: () => new Option('--no-start', 'leave the machine off'),
  restorePoint: () =>
    new Option('--restore-point <id>', 'the restore point to deploy (default: the newest)').argParser(
      positiveInteger,
    ),
  ledger: () =>
    new Option('--state <dir>', 'remember what TO holds here, so that later copies send only changes'),
  toFormat: () =>
    new Option('--to-format <format>', 'the format of TO (default: raw)').choices(['raw', 'qcow2', 'vhd']),
  interval: () =>
    new Option('--interval <time>', 'sync again this often, such as 10m').argParser(milliseconds),
  untilDelta: () =>
    new Option('--until-delta <size>', 'sync until one changes at most this, such as 500M').argParser(size),
  maxSyncs: () => new Option('--max-syncs <count>', 'sync at most this often').argParser(positiveInteger),
  at: () =>
    new Option('--at <time>', 'sync until this time, such as 23:30, and cut over then')
      .argParser(futureTime)
      .conflicts(['untilDelta', 'maxSyncs']),
  planState: () =>
    new Option('--state <place>', 'a folder or postgres://… (default: .drover/state beside the first file)'),
  plan: () => new Option('--plan <name>', 'which plan, where the files hold several'),
  source: () => new Option('--source <source>', "in place of the plan's own"),
  target: () => new Option('--target <target>', "in place of the plan's own"),
  defaults: () =>
    new Option('--defaults <file>', "a coriolis.conf, for the options of the plan's own endpoints"),
  planVm: () =>
    new Option('--vm <name>', 'a machine, as the plan names it; repeat it for several').argParser(collect),
  cutoverAt: () => new Option('--at <time>', 'such as 23:30 (default: now)').argParser(futureTime),
  hostSelector: () =>
    new Option('--host-selector <key=value>', 'a label that the new host must have').argParser(collectPair),
  onlyCheck: () => new Option('--check', 'only report every problem').conflicts('cancel'),
  cancel: () => new Option('--cancel', 'cancel the one that a killed run left under way'),
  identity: () =>
    new Option(
      '--identity <file>',
      "an SSH private key (default: the agent's, and those in ~/.ssh)",
    ).argParser(collect),
  knownHosts: () =>
    new Option(
      '--known-hosts <file>',
      "the host keys to trust (default: the user's and the system's)",
    ).argParser(collect),
  noVerifyHostKey: () => new Option('--no-verify-host-key', 'accept any host key, and so any impostor'),
  jump: () =>
    new Option('--jump <user@host:port>', 'connect through this host; separate several with commas'),
  sudo: () => new Option('--sudo', 'open the remote disk as root'),
  mechanism: () =>
    new Option('--data-transfer-mechanism <name>', 'what carries the data (default: ssh)').choices([
      'ssh',
      'https',
    ]),
  httpsPort: () =>
    new Option('--https-port <port>', 'PORT, 0 for any, or PUBLIC:PORT (default: 5566)').argParser(ports),
  compression: () =>
    new Option('--compression <when>', 'default: auto, only while it helps').choices([
      'auto',
      'always',
      'never',
    ]),
  remoteCache: () =>
    new Option('--remote-cache <dir>', 'where the host keeps the agent (default: ~/.cache/drover/agent)'),
  remoteNode: () => new Option('--remote-node <file>', 'a Node program to upload (default: this one)'),
  id: () =>
    new Option('--id <id>', "one replica's or plan's key; repeat it for several (default: all)").argParser(
      collect,
    ),
  sharedState: () =>
    new Option(
      '--state <place>',
      'postgres://…, the same for all workers; or a folder, on one host',
    ).makeOptionMandatory(),
  redis: () =>
    new Option(
      '--redis <url>',
      'redis://… or rediss://…; its password goes in REDIS_PASSWORD',
    ).makeOptionMandatory(),
  redisCa: () => new Option('--redis-ca <file>', "the authority of Redis's certificate"),
  noVerifyRedis: () => new Option('--no-verify-redis', 'accept any certificate, and so any impostor'),
  queue: () => new Option('--queue <name>', 'default: drover'),
  concurrency: () =>
    new Option('--concurrency <count>', 'jobs at once (default: 4)').argParser(positiveInteger),
  limit: () =>
    new Option(
      '--limit <endpoint=count>',
      'machines at once over all workers, or "none"; it is stored',
    ).argParser(collectLimit),
  lease: () =>
    new Option('--lease <time>', 'how long a silent worker keeps its replicas (default: 1m)').argParser(
      milliseconds,
    ),
  grace: () =>
    new Option('--grace <time>', 'how long jobs may go on after SIGTERM (default: 20s)').argParser(
      milliseconds,
    ),
  reportAges: () =>
    new Option('--report-ages', "report every replica's age to OpenTelemetry; one worker is enough"),
};

export type OptionName = keyof typeof options;
