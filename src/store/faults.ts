// What can be wrong with a database, and what mends it. No text here comes from a driver, whose messages quote values.
import { VaultError } from "../errors.ts";

const REMEDIES = {
  unreachable: [
    "The database server cannot be reached",
    "Try again in a moment. If this lasts, check that it is running, and the host and port in its URL.",
  ],
  unknown_host: ["The database's host name was not found", "Check the host in its URL, and this machine's DNS."],
  no_route: [
    "There is no route to the database server",
    "Check the network. If its host has only an IPv6 address, use the URL of its pooler.",
  ],
  timeout: [
    "The database is not answering in time",
    "Check its load, and any firewall or pooler in between. Then try again.",
  ],
  disconnected: [
    "The database is not answering: it closed the connection, or is starting or stopping",
    "Try again in a moment. If this lasts, see its log, and check that the URL's port is PostgreSQL's.",
  ],
  locked: [
    "The database is not answering in time: another session holds a lock, or a statement was slow or cancelled",
    "Try again in a moment. If this lasts, end the long transaction, dump or restore that is running there.",
  ],
  too_many_connections: [
    "The database has no connection to spare",
    "Lower connection_limit in its URL, raise the server's or the pooler's limit, or put a pooler in front.",
  ],
  wrong_password: [
    "The database refused the user name or password in its URL",
    "Copy them again, and percent-encode any of # / ? % in the password.",
  ],
  no_password: [
    "The database asks for a password, and its URL has none",
    "Write it as postgresql://USER:PASSWORD@HOST/NAME, or set PGPASSWORD.",
  ],
  unknown_user: [
    "The database does not let the user in its URL log in",
    "Check the user name, which some poolers want as USER.PROJECT, and that the role has LOGIN.",
  ],
  host_refused: [
    "The database does not admit this machine",
    "Add its address to pg_hba.conf, or to the host's list of allowed addresses.",
  ],
  no_database: [
    "The server has no database of the name in the URL",
    "Correct the name, or run CREATE DATABASE. Behind a pooler, the pooler must list it too.",
  ],
  no_connect_right: ["The database's role may not connect to it", "Run GRANT CONNECT ON DATABASE name TO role."],
  no_create_right: [
    "The database's role may not create or alter the vault's tables",
    "Have an admin run CREATE SCHEMA bolt_vault AUTHORIZATION role. If the schema exists, the role must own it and its tables.",
  ],
  no_right: [
    "The database's role may not use the vault's tables",
    "Connect as the owner of the schema bolt_vault, or grant the role USAGE on it and ALL on its tables and sequences.",
  ],
  startup_parameter: [
    "The database's pooler refuses a parameter in the URL",
    "Remove options=, statement_timeout= and their like from it, and unset PGOPTIONS. The vault needs none of them.",
  ],
  tls_required: [
    "The database admits no connection from here without TLS",
    "Add sslmode=verify-full to its URL. If that is refused too, allow this machine's address there.",
  ],
  tls_unsupported: [
    "The database's URL asks for TLS, which the server does not offer",
    "Turn TLS on there. On a network that you trust, sslmode=disable does without.",
  ],
  tls_unknown_ca: [
    "The database's certificate comes from a CA that this machine does not trust",
    "Get the CA's certificate from the database's host, and add sslrootcert=/path/to/ca.pem to the URL.",
  ],
  tls_wrong_ca: [
    "The database's certificate was not issued by the CA in sslrootcert",
    "Get the current CA bundle for this server and region from the database's host.",
  ],
  tls_wrong_name: [
    "The database's certificate is for another name than the host in its URL",
    "Use the name in the certificate. To check only its CA, add uselibpqcompat=true&sslmode=verify-ca beside sslrootcert.",
  ],
  tls_expired: [
    "The database's certificate has expired, or is not valid yet",
    "Renew it, or its CA's, and check this machine's clock.",
  ],
  tls_client_certificate: [
    "The database wants a client certificate that it trusts",
    "Name one, and its key, with sslcert= and sslkey= in the URL.",
  ],
  tls_failed: ["TLS with the database failed", "Check the URL's port, and the files in its sslcert and sslkey."],
  disk_full: ["The database's disk is full", "Free some space there, or enlarge it. Nothing can be stored until then."],
  disk_failed: [
    "The database could not read or write its disk",
    "Check the disk's free space, quota and health. Keep SQLite off network disks.",
  ],
  out_of_memory: ["The database ran out of memory", "Give it more, or lighten its load."],
  read_only: [
    "The database is read-only",
    "Point its URL at the primary, and turn default_transaction_read_only off. Some hosts turn it on when the disk is full.",
  ],
  file_read_only: [
    "The database file is read-only to this process",
    "Let this user write the file, its -wal and -shm files and their folder, on a volume that is mounted for writing.",
  ],
  file_unreachable: [
    "The database file cannot be opened or created",
    "Its URL must name a file, in a folder that this user may read and write.",
  ],
  file_replaced: [
    "The database file was deleted or replaced while in use, so what is written now would be lost",
    "Restart this process. To restore a backup, use `bolt-vault restore`.",
  ],
  damaged: [
    "The database is damaged, or is no database",
    "Check that its URL is right. If so, stop every instance and run `bolt-vault restore` with a backup.",
  ],
  tables_missing: [
    "The database lacks a table or column of the vault's",
    "It was dropped, or restored in part. Run `bolt-vault restore` with a backup, into an empty database.",
  ],
  in_use: [
    "The database is in use, so nothing was restored",
    "Stop every instance, and whatever else has it open. One that served on could send a refresh token that is spent.",
  ],
  native_module: [
    "The database driver better-sqlite3 was built for another version of Node or another system",
    "Run `npm rebuild better-sqlite3` with the Node that runs the app.",
  ],
  native_module_missing: [
    "The database driver better-sqlite3 has not been built",
    "Let its install script run, and run `npm rebuild better-sqlite3`. A bundler must leave it external.",
  ],
  unknown: ["The database failed", "Try again in a moment. If this lasts, look the code up in the database's log."],
} as const;

export type Fault = keyof typeof REMEDIES;

/** A `store_unavailable` that knows its cause. */
export class StoreError extends VaultError {
  readonly fault: Fault;

  /** `driverCode` is a short code such as `53100`, never a message. */
  constructor(fault: Fault, driverCode?: string) {
    const [problem, remedy] = REMEDIES[fault];
    super("store_unavailable", `${problem}${driverCode ? ` (${driverCode})` : ""}. ${remedy}`);
    this.fault = fault;
  }
}
