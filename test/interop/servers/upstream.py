"""django-oauth-toolkit under /o, for FastMCP's proxy to stand before. Usage: upstream.py REDIRECT_URI PORT

Everybody is signed in as ada. Its database is in the current folder.
"""

import sys

import django
from django.conf import settings

settings.configure(
    SECRET_KEY="only-for-loopback",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=[f"{__name__}.as_ada"],
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes", "oauth2_provider"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "upstream.db"}},
)
django.setup()

from django.contrib.auth.models import User
from django.core.management import call_command
from django.http import JsonResponse
from django.urls import include, path
from django.utils import timezone
from oauth2_provider.models import AccessToken, Application, RefreshToken


def as_ada(respond):
    def handle(request):
        request.user = User.objects.get()
        return respond(request)

    return handle


def control(request, what):
    if what == "expire":
        AccessToken.objects.update(expires=timezone.now())
    if what == "revoke":
        for token in RefreshToken.objects.all():
            token.revoke()
    return JsonResponse({})


urlpatterns = [path("o/", include("oauth2_provider.urls")), path("control/<what>", control)]
call_command("migrate", verbosity=0)
User.objects.create(username="ada")
Application.objects.create(
    client_id="up",
    client_secret="up-secret",
    hash_client_secret=False,
    client_type="confidential",
    authorization_grant_type="authorization-code",
    skip_authorization=True,
    redirect_uris=sys.argv[1],
)
call_command("runserver", f"127.0.0.1:{sys.argv[2]}", "--noreload")
