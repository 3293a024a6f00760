// The token box. A right token is kept for this tab, and a wrong one is called wrong.

import { onServices, refresh, token } from "./gateway.js";
import { $, showText } from "./page.js";

$("token").value = sessionStorage.getItem("token") ?? "";
$("token").oninput = refresh;

onServices((services) => {
  $("token-box").hidden = !services?.needs_token;
  if (!services?.needs_token) return;
  showText("token-error", token() && services.token_is_lacking ? "This token is wrong." : "");
  sessionStorage.setItem("token", services.token_is_lacking ? "" : token());
});
