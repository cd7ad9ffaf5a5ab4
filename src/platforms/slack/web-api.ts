// The Web API's types, taken through Bolt so that they are those of the host's own copy, be it version 7 or 8.
import type { types, webApi } from "@slack/bolt";

export type WebClient = webApi.WebClient;
export type AppsManifestValidateArguments = webApi.AppsManifestValidateArguments;
export type AuthTestResponse = webApi.AuthTestResponse;
export type OauthV2AccessResponse = webApi.OauthV2AccessResponse;
export type UsersInfoResponse = webApi.UsersInfoResponse;

export type Button = types.Button;
export type HomeView = types.HomeView;
export type KnownBlock = types.KnownBlock;
export type ModalView = types.ModalView;
export type PlainTextElement = types.PlainTextElement;
