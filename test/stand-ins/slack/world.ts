/** Who and what exists: orgs, workspaces, people, channels and the app's installations. */

export interface Org {
  id: string;
  name: string;
}

export interface Workspace {
  id: string;
  name: string;
  org: Org | undefined;
  members: Map<string, Member>;
  /** People from other organizations who share a channel with this workspace through Slack Connect. */
  outsiders: Map<string, Member>;
  /** Local to global IDs, for those who were members when the workspace moved into an org. */
  globalIds: Map<string, string>;
}

export interface Standing {
  /** Admin and owner hold in the person's home workspace only. */
  admin?: boolean;
  owner?: boolean;
  orgAdmin?: boolean;
  guest?: boolean;
  deactivated?: boolean;
}

export interface Member extends Standing {
  id: string;
  name: string;
  home: Workspace;
}

export interface Channel {
  id: string;
  name: string;
  workspace: Workspace;
  hasBot: boolean;
  /** Set when this is the bot's direct conversation with one person. */
  peer?: Member;
}

export interface Installation {
  /** Undefined when the installation is org-wide. */
  workspace: Workspace | undefined;
  /** Set only when the installation is org-wide. */
  org: Org | undefined;
  /** The workspaces it reaches. */
  granted: Set<Workspace>;
  scopes: Set<string>;
  botUserId: string;
  botId: string;
  active: boolean;
}

export interface PersonSpec extends Standing {
  id: string;
  name?: string;
  /** The home workspace; T1 by default. */
  teamId?: string;
  /** Further workspaces of the same org. */
  alsoIn?: string[];
  /** Makes the person a Slack Connect outsider in this workspace. Their own is then TOUTSIDE by default. */
  outsiderIn?: string;
}

export class World {
  readonly orgs = new Map<string, Org>();
  readonly workspaces = new Map<string, Workspace>();
  readonly channels = new Map<string, Channel>();
  /** The latest installation of each workspace or org, by its ID, even if it has been removed. */
  readonly installations = new Map<string, Installation>();

  addOrg({ id, name = `Org ${id}` }: { id: string; name?: string }): Org {
    const org = { id, name };
    this.orgs.set(id, org);
    return org;
  }

  addWorkspace({ id, name = `Workspace ${id}`, orgId }: { id: string; name?: string; orgId?: string }): Workspace {
    const org = orgId === undefined ? undefined : (this.orgs.get(orgId) ?? this.addOrg({ id: orgId }));
    const workspace: Workspace = { id, name, org, members: new Map(), outsiders: new Map(), globalIds: new Map() };
    this.workspaces.set(id, workspace);
    for (const channel of [
      { id: `C${id}GENERAL`, name: "general", workspace, hasBot: true },
      { id: `C${id}SALES`, name: "sales", workspace, hasBot: false },
    ]) {
      this.channels.set(channel.id, channel);
    }
    return workspace;
  }

  addPerson({ id, name = id, teamId, alsoIn = [], outsiderIn, ...standing }: PersonSpec): Member {
    const homeId = teamId ?? (outsiderIn ? "TOUTSIDE" : "T1");
    if (outsiderIn && !this.workspaces.has(homeId)) this.addWorkspace({ id: homeId });
    const member: Member = { id, name, home: this.workspace(homeId), ...standing };
    for (const other of [homeId, ...alsoIn]) this.workspace(other).members.set(id, member);
    if (outsiderIn) this.workspace(outsiderIn).outsiders.set(id, member);
    return member;
  }

  /** Installs the app in a workspace or org. As in Slack, installing again only adds scopes. */
  install(id: string, scopes: Iterable<string>): Installation {
    let installation = this.installations.get(id);
    if (!installation?.active) {
      const org = this.orgs.get(id);
      const workspace = org ? undefined : this.workspace(id);
      const granted = new Set(workspace ? [workspace] : []);
      const bot = { botUserId: `UBOT${id}`, botId: `B${id}` };
      installation = { workspace, org, granted, scopes: new Set(), ...bot, active: true };
      this.installations.set(id, installation);
    }
    for (const scope of scopes) installation.scopes.add(scope);
    return installation;
  }

  workspace(id: string): Workspace {
    return found(this.workspaces.get(id), `workspace ${id}`);
  }

  installation(id: string): Installation {
    return found(this.installations.get(id), `installation in ${id}`);
  }

  /** The installation through which a workspace reaches the app: its org's, else its own. */
  serving(workspace: Workspace): Installation | undefined {
    const orgWide = workspace.org && this.installations.get(workspace.org.id);
    const own = this.installations.get(workspace.id);
    const reaches = orgWide?.granted.has(workspace);
    return reaches && (orgWide?.active || !own) ? orgWide : own;
  }

  /** A user ID is unique only within a workspace or org, so `teamId` settles which person is meant. */
  locate(userId: string, teamId?: string): { member: Member; workspace: Workspace } {
    for (const workspace of teamId ? [this.workspace(teamId)] : this.workspaces.values()) {
      const member = personIn(workspace, userId);
      if (member) return { member, workspace };
    }
    throw new Error(`The Slack stand-in has no person ${userId}.`);
  }

  /** Looks a person up as an installation's token would: anywhere in its workspace or org, outsiders included. */
  visibleTo(installation: Installation, userId: string): { member: Member; workspace: Workspace } | undefined {
    const org = installation.org ?? installation.workspace?.org;
    const siblings = org ? [...this.workspaces.values()].filter((workspace) => workspace.org === org) : [];
    for (const workspace of [...installation.granted, ...siblings]) {
      const member = personIn(workspace, userId);
      if (member) return { member, workspace };
    }
    return undefined;
  }

  directChannel(workspace: Workspace, peer: Member): Channel {
    const id = `D${workspace.id}${peer.id}`;
    const channel = this.channels.get(id) ?? { id, name: "directmessage", workspace, hasBot: true, peer };
    this.channels.set(id, channel);
    return channel;
  }
}

export function personIn(workspace: Workspace, userId: string): Member | undefined {
  return workspace.members.get(workspace.globalIds.get(userId) ?? userId) ?? workspace.outsiders.get(userId);
}

export function audienceOf({ peer, workspace }: Channel): Member[] {
  return peer ? [peer] : [...workspace.members.values(), ...workspace.outsiders.values()];
}

/** The user object of `users.info` and `user_change`, as seen from a workspace, or from the org if there is none. */
export function userObject({ workspaces }: World, member: Member, seenFrom: Workspace | undefined) {
  const { id, name, home } = member;
  const handle = name.toLowerCase().replace(/\W+/g, ".");
  const profile = { real_name: name, display_name: name.split(" ")[0] };
  const basics = { id, team_id: home.id, name: handle, deleted: member.deactivated === true, is_bot: false, profile };
  const enterprise = home.org && {
    enterprise_user: {
      id,
      enterprise_id: home.org.id,
      enterprise_name: home.org.name,
      is_admin: member.orgAdmin === true,
      is_owner: false,
      teams: [...workspaces.values()].filter(({ members }) => members.get(id) === member).map((each) => each.id),
    },
  };
  // Slack leaves the roles out for a deactivated account.
  if (member.deactivated) return { ...basics, ...enterprise };
  const holdsRole = !seenFrom || seenFrom === home || seenFrom.outsiders.get(id) === member;
  return {
    ...basics,
    ...enterprise,
    real_name: name,
    is_admin: holdsRole && (member.admin === true || member.owner === true),
    is_owner: holdsRole && member.owner === true,
    is_primary_owner: false,
    is_restricted: member.guest === true,
    is_ultra_restricted: false,
  };
}

export function found<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new Error(`The Slack stand-in has no ${what}.`);
  return value;
}
