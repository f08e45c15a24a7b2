"""Many independent drops of users, each solved alone: by a policy, or in a file of solutions."""
